"""Reads what a DUT put out, from text files and waveforms."""
