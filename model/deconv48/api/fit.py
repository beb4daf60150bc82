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
from deconv48.fitting.fit_design import fit_design, fit_warnings
from deconv48.recordings import Recording
from deconv48.report.page import is_our_page
from deconv48.signals.cropping import Crop, cropped
from deconv48.signals.wrapped_words import wrapped_words
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable, write_text
from deconv48.support.results import Progress, no_progress
from deconv48.support.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitFigures, HasPage):
    """A ``design``, and the model of the amplifier behind it. A notebook shows it as a page.

    Parameters
    ----------
    design
        The complete design.
    order, decay_samples, decay_seconds, weights, plateau
        The chosen model: ``plateau`` plus the sum of ``weights`` times exp(-t / decay).
    uncertainty
        One standard deviation of the decays, the weights and the plateau.
    fit_percent
        How much of the held-out pulses the model explains; 100 is all.
    flatness
        The deconvolved step's largest departure from its level, as a share.
    usable, chosen
        Whether the model has a stable inverse, and was chosen. They vary among ``models``.
    models
        Every model that was tried.
    held_out
        Whether there were enough pulses to choose the order on some that were held out.
    resets
        The steps do not decay, so the design has no deconvolution.
    pulses, left_out
        The number of pulses used, and the numbers left out for each reason.
    ringing_records, spikes
        The records with ringing or spikes and no pulse, and the number of such edges in the others.
    rise_samples, fitted_from_sample
        The rise from 10% to 90%, and the sample after the edge at which the fit starts.
    shaping
        The chosen shaper, its noise, and what limits it.
    checks
        The tests of the design on the recording, and what they corrected. With ``per_channel``,
        each channel has its own instead.
    sample_period
        In seconds, if it is known.
    heights, peaks
        The unflagged heights that the design gives on the fitted records, and their peaks.
    resolving_samples
        The trigger's resolving time.
    channels
        Each channel's own fit, with ``per_channel``.
    events
        What the proposed trigger finds of the offline trigger's pulses, with ``events``.
    warnings
        What to know before using the design.
    output, report
        The design file and the page, if they were written.
    source, aligned, fitted, offline_heights
        For the page: the recording's name, the aligned pulses, the fitted models, and the heights
        that the offline trigger gives.
    """

    def __repr__(self) -> str:
        return f"<Fit of {self.source}: order {self.order}, from {counted(self.pulses, 'pulse')}>"

    def to_html(self) -> str:
        """Return the fit's page."""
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
    events: bool = False,
    settings: Settings | None = None,
    output: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Fit:
    """Fit the amplifier to the pulses of a recording, or of an array of ADC codes.

    The pulse is modelled as a sum of exponentials. The result's ``design`` undoes it, and has the
    shaper with the least noise or the narrowest peaks. It has been run on the recording, tested
    and, if need be, corrected. A test that it still fails is the first of the ``warnings``.

    Parameters
    ----------
    recording
        A :class:`Recording`, or an array of ADC codes.
    sample_rate
        Such as "250 MHz", where the recording does not state it.
    channel
        The one channel to fit; by default, all share the fit.
    crop
        The slice of each record to use, such as "0:-2"; by default, all but padding.
    order
        The number of exponentials, 1 to 4; by default, the best on held-out pulses.
    per_channel
        Give each channel its own amplifier.
    events
        Also propose a ``[trigger]`` table, so that the hardware gives events.
    settings
        Dotted keys to change in the design, such as ``{"adc.bits": 16}``.
    output
        Where to write the design. Its page is written beside it.
    force
        Replace files that are not an untouched output of ``fit``.
    progress
        Called with the step's name and the share that is done.
    """
    if order not in (None, *range(1, MOST_TERMS + 1)):
        raise InputError(f"{argument('order', order)}: give 1 to {MOST_TERMS}")
    recording = cropped(as_recording(recording, sample_rate, channel), crop)
    _refuse_wrapped_words(recording, (settings or {}).get("adc.signed"))
    target = optional_path(output)
    page = target and target.with_name(f"{target.stem}.fit.html")
    if target and page:
        check_design_target(target, "fit", force, recording.files)
        check_replaceable(page, is_our_page, force, recording.files)
    name = "".join(filter(str.isprintable, target.stem if target else ""))[:200] or "fit"
    figures = fit_design(
        recording, {"name": name, **(settings or {})}, order, per_channel, progress, events
    )
    result = replace(Fit(**vars(figures)), output=target, report=page)
    if target and page:
        _save(result, target, page)
    return result


def _refuse_wrapped_words(recording: Recording, stated_sign: object) -> None:
    """It is a guess, so it is only a warning if the words have the sign that is stated."""
    if problem := wrapped_words(recording):
        is_signed = bool(next(recording.blocks()).samples.min() < 0)
        if stated_sign is not is_signed:
            cure = f"set adc.signed={str(is_signed).lower()}"
            raise InputError(f"{problem}; or {cure}, if the words are right as they are")


def _save(result: Fit, target: Path, page: Path) -> None:
    notes = [
        *result.failures,
        *fit_warnings(result.aligned, result.fitted, result.shaping, result.sample_period),
    ]
    comments = [
        f"Made by deconv48 fit from {counted(result.pulses, 'pulse')} of {result.source}; "
        f"left out: {describe_left_out(result.aligned.left_out)}.",
        "adc.bits and adc.signed are inferred from the codes seen: check them against your ADC.",
        *filter(None, [result.height_sentence]),
        *(f"Note: {note}." for note in notes),
    ]
    with atomic_file(page) as path:
        write_text(path, result.to_html())
        write_design(target, result.design, comments)
