"""Word formats, rounding and overflow. Every fixed-point value is a Python or NumPy integer."""

from deconv48.fixed.word import Format, Overflow, Rounding, Word, bits_for, round_off, signed_bits

__all__ = ["Format", "Overflow", "Rounding", "Word", "bits_for", "round_off", "signed_bits"]
