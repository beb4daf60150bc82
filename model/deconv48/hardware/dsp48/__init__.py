"""Models of the DSP48 slices on their own."""
