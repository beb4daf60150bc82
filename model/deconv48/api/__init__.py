"""The public functions and their results. ``deconv48`` offers each by name."""
