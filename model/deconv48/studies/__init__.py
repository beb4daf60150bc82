"""Quantisation studies: many designs, each measured on the same signals."""
