"""The soak: a long random run that is made and checked as it goes, and shrunk if it fails."""
