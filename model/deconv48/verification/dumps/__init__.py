"""Reads what a DUT put out from text files and waveforms, and hands it to the scoreboard."""
