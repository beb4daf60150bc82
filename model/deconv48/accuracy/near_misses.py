"""Writes a figure beside its limit, so that a near miss does not read as a tie."""

from deconv48.support.wording import figure

_DIGITS = range(3, 10)


def digits_apart(larger: float | None, smaller: float | None) -> int:
    """Return the digits that show that one figure exceeds the other, or else the usual three."""
    if larger is None or smaller is None or larger <= smaller:
        return _DIGITS[0]
    return next((n for n in _DIGITS if figure(larger, n) != figure(smaller, n)), _DIGITS[-1])


def error_and_limit(error: float | None, limit: float | None, unit: str = "codes") -> str:
    """
    >>> error_and_limit(0.50004, 0.5), error_and_limit(0.12345, None)
    ('0.50004 codes, where 0.5 are allowed', '0.123 codes')
    """
    digits = digits_apart(error, limit)
    text = f"{figure(error, digits)} {unit}"
    return f"{text}, where {figure(limit, digits)} are allowed" if limit else text


def clock_and_need(estimate: float | None, needed: float) -> str:
    """
    >>> clock_and_need(124.8e6, 125e6)
    'an estimated 124.8 MHz where 125 MHz are needed'
    """
    reached, asked = (estimate or 0) / 1e6, needed / 1e6
    digits = digits_apart(asked, reached)
    return (
        f"an estimated {figure(reached, digits)} MHz where {figure(asked, digits)} MHz are needed"
    )
