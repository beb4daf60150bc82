"""Reads recorded samples. ``formats/`` has the readers, and says how to add one."""

from deconv48.recordings.opening import open_recording
from deconv48.recordings.recording import ReadOptions, Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
