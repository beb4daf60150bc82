"""Aligns a DUT's words with the expected ones, and judges them."""
