"""``fit``: a complete design from recorded pulses."""

from dataclasses import dataclass, replace
from pathlib import Path

from deconv48.api.arguments import Records, as_recording, optional_path
from deconv48.api.notebook import HasPage
from deconv48.design.saving import check_design_target, write_design
from deconv48.design.tables import Settings
from deconv48.fitting.aligned_pulses import describe_left_out
from deconv48.fitting.exponentials import MOST_TERMS
from deconv48.fitting.figures import FitFigures
from deconv48.fitting.fit_design import calibrate, doubts
from deconv48.report.page import is_our_page
from deconv48.signals.cropping import Crop, cropped
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable, write_text
from deconv48.support.results import Progress, no_progress
from deconv48.support.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitFigures, HasPage):
    """A ``design``, and the model of the amplifier behind it. A notebook shows it as a page."""

    def __repr__(self) -> str:
        return f"<Fit of {self.source}: order {self.order}, from {counted(self.pulses, 'pulse')}>"

    def to_html(self) -> str:
        from deconv48.report.fit_page import fit_page

        return fit_page(self)


def fit(
    recording: Records,
    *,
    sample_rate: str | None = None,
    channel: int | str | None = None,
    crop: Crop = None,
    order: int | None = None,
    per_channel: bool = False,
    settings: Settings | None = None,
    output: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Fit:
    """Fit the amplifier to the pulses of a recording, or of an array of ADC codes.

    The pulse is modelled as a sum of exponentials, of the best ``order`` unless one is given.
    ``per_channel`` gives each channel its own amplifier, and ``settings`` changes dotted keys of
    the design. With an ``output``, the design is written there and its page beside it.
    """
    if order not in (None, *range(1, MOST_TERMS + 1)):
        raise InputError(f"{argument('order', order)}: give 1 to {MOST_TERMS}")
    recording = cropped(as_recording(recording, sample_rate, channel), crop)
    target = optional_path(output)
    page = target and target.with_name(f"{target.stem}.fit.html")
    if target and page:
        check_design_target(target, "fit", force, recording.files)
        check_replaceable(page, is_our_page, force, recording.files)
    name = "".join(filter(str.isprintable, target.stem if target else ""))[:200] or "fit"
    figures = calibrate(recording, {"name": name, **(settings or {})}, order, per_channel, progress)
    result = replace(Fit(**vars(figures)), output=target, report=page)
    if target and page:
        _save(result, target, page)
    return result


def _save(result: Fit, target: Path, page: Path) -> None:
    comments = [
        f"Made by deconv48 fit from {counted(result.pulses, 'pulse')} of {result.source}; "
        f"left out: {describe_left_out(result.aligned.left_out)}.",
        "adc.bits and adc.signed are inferred from the codes seen: check them against your ADC.",
        *filter(None, [result.height_sentence]),
        *(
            f"Note: {note}."
            for note in doubts(result.aligned, result.fitted, result.shaping, result.sample_period)
        ),
    ]
    with atomic_file(page) as path:
        write_text(path, result.to_html())
        write_design(target, result.design, comments)
