"""Stimuli, vector sets, simulator runners, and the comparison of a team's own output."""
