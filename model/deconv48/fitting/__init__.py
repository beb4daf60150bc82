"""From recorded pulses to a design."""
