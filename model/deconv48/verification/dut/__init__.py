"""Drives a team's own RTL, the DUT, with transactions."""
