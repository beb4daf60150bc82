"""Names the likely cause of wrong words, or else says what was seen."""
