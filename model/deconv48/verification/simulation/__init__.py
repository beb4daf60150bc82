"""Runs HDL simulators, and plays a build's vectors through its own RTL."""
