import base64
import re
import subprocess

import matplotlib as mpl

from deconv48 import build
from deconv48.report.canvas import dots, plot
from support import needs, slow, small_design

NAME = '<script>document.title="hit"</script><b>&amp; $x_{'


def in_chromium(page, tmp_path):
    """Return the page's DOM as the browser built it, and the width of each picture."""
    probe = (
        "<script>onload = () => document.body.dataset.widths = "
        "[...document.images].map(i => i.naturalWidth)</script>"
    )
    unlocked = re.sub(r'<meta http-equiv="Content-Security-Policy".*?>', "", page.read_text())
    (tmp_path / "page.html").write_text(unlocked.replace("</body>", probe + "</body>"))
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}/profile",
    ]
    dom = subprocess.run(
        ["chromium", *flags, "--dump-dom", (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout
    return dom, [int(width) for width in re.search(r'data-widths="(.*?)"', dom)[1].split(",")]


def test_the_page_needs_no_other_file(built):
    page = (built / "report.html").read_text()
    assert {link[:5] for link in re.findall(r'(?:src|href)="(.*?)"', page)} == {"data:"}
    assert page.index("is good enough") < page.index("s25.10") < page.index("<img")


def test_the_page_opens_with_the_words_and_folds_the_rest_away(built):
    opening, _, rest = (built / "report.html").read_text().partition("<details>")
    assert re.findall(r'id="(\w+)"', opening) == ["verdict", "words", "competition"]
    assert (opening.count("<table"), opening.count("<svg")) == (2, 7)  # a histogram for each node
    assert "<table" not in re.sub(r"(?s)<details>.*?</details>", "", "<details>" + rest)


@slow
@needs("chromium")
def test_a_browser_shows_every_plot_and_markup_stays_text(tmp_path):
    build(small_design().with_settings({"name": NAME}), tmp_path / "out", extras=())
    dom, widths = in_chromium(tmp_path / "out/report.html", tmp_path)
    assert len(widths) == 1
    assert min(widths) > 500
    escaped = NAME.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert f"<h1>{escaped}</h1>" in dom
    assert f"<title>{escaped}" in dom


def test_every_dot_is_drawn():
    with plot() as drawn:
        dots(drawn.axes[0], range(1200), [7] * 1200)
    picture = base64.b64decode(drawn.uri.partition(",")[2]).decode()
    assert len(re.findall(r"M (\S+ \S+)\s+L \1\s", picture)) == 1200


def line_to(top):
    with plot() as drawn:
        drawn.axes[0].plot([0, top])
    return drawn


def test_the_users_own_style_leaves_our_plots_alone():
    usual = line_to(1).uri
    with mpl.rc_context({"axes.facecolor": "black", "lines.marker": "x"}):
        assert line_to(1).uri == usual
        assert mpl.rcParams["lines.marker"] == "x"


def test_no_multiplier_hides_under_a_title():
    for top in (3e-7, 3e9):
        assert line_to(top).axes[0].yaxis.get_offset_text().get_text() == ""
