"""Drafts a DUT's description from its sources, and marks what is only a guess."""
