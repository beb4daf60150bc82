"""Passes that fit a netlist to a device's slices."""
