"""Vector cases for a core of several channels."""
