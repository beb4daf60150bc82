"""The words that an array's channels share, and the settings in which they differ."""
