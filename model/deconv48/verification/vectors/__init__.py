"""Vector sets: their stimuli, their writer and their reader."""
