"""Names the likely cause of wrong words."""
