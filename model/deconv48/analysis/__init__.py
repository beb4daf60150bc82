"""What the arithmetic costs in accuracy: measured errors, bounds and ranges."""

from deconv48.analysis.yardstick import trapezoid_error

__all__ = ["trapezoid_error"]
