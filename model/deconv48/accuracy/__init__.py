"""The error budget: measured errors, bounds, ranges and word lengths."""
