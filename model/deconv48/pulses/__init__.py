"""Finds the pulses of a run, and reads their heights."""
