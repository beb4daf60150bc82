import re
from pathlib import Path

import deconv48
from deconv48.accuracy.verdict import Requirements
from deconv48.hardware.estimate.figures import estimate
from deconv48.support.wording import figure
from support import GERMANIUM, PLAIN_PRESETS, ROOT, slow, small_design


def test_the_stated_clock_is_judged_or_else_the_sample_rate():
    def failures(settings):
        design = deconv48.load("paper-kintex7", settings)
        return Requirements(design).verdict(deconv48.quantise(design)).failures

    assert failures({"hardware.clock": "290 MHz"}) == ()
    assert failures({"hardware.clock": "300 MHz"}) == ("clock",)
    assert failures({"adc.sample_rate": "290 MHz"}) == ()
    assert failures({"adc.sample_rate": "500 MHz"}) == ("clock",)


def test_a_missed_clock_fails_the_budget_and_long_lines_limit_the_channels(cli):
    Path("ge.toml").write_text(GERMANIUM)
    long = {"shaper.window": 1100, "shaper.average": 1000, "hardware.clock": "250 MHz"}
    budget = deconv48.budget(deconv48.load("ge.toml", long))
    assert (budget.passed, budget.verdict.failures) == (False, ("clock",))
    assert "too slow, at an estimated" in budget.summary[0]
    assert budget.clock_estimate < 250e6
    assert budget.scarcest_resource == "block_rams"
    channels = int(445 // budget.resources.block_rams)
    assert budget.channels_per_part == channels < budget.verdict.channels == 420
    page = budget.to_html()
    assert f"has block RAM for {channels} channels" in page
    assert not re.search("420 (channels|in the)", page)
    assert all(step.cell in page for step in budget.critical_path.steps)
    assert "calibrated on the paper" in page


@slow
def test_an_uncalibrated_device_gets_resources_but_no_clock_rate():
    design = small_design(structure="jordanov", device="ultrascale")
    design = design.with_settings({"hardware.clock": "900 MHz"})
    budget, found = deconv48.budget(design), deconv48.optimize(design, max_error=5)
    assert (budget.clock_estimate, budget.critical_path, found.best.clock_estimate) == (None,) * 3
    assert budget.resources.luts > 0
    assert "No clock rate is estimated for UltraScale" in budget.to_html()
    for result in (budget, found):
        assert "hardware.clock is not checked" in result.warnings[-1]


def test_the_readme_has_each_presets_clock_and_luts():
    pattern = r"^\| `((?!array)[\w-]+)` \| \d+ DSP\w+ \| (\d+) \| ([\d.]+) MHz \|"
    rows = re.findall(pattern, (ROOT / "README.md").read_text(), re.MULTILINE)
    found = {name: estimate(deconv48.quantise(deconv48.load(name))) for name in PLAIN_PRESETS}
    assert sorted(rows) == sorted(
        (name, str(each.resources.luts), figure(each.clock / 1e6)) for name, each in found.items()
    )
