"""Errors, units, text files, atomic outputs, processes and templates."""
