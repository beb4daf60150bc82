"""What the arithmetic costs in accuracy: measured errors, bounds and ranges."""
