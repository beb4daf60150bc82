"""Estimates a netlist's clock rate and resources."""
