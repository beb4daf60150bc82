"""The budget of the event stage: what it finds, and how well, against count rate."""
