"""Readers for recorded samples, one for each file format."""

from deconv48.recordings.opening import open_recording
from deconv48.recordings.recording import ReadOptions, Recording

__all__ = ["ReadOptions", "Recording", "open_recording"]
