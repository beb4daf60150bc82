"""The budget of typed equations: their ranges, and their errors."""
