"""Aligns a DUT's words with the expected ones, and judges them.

stimulus (bursts.py) --> model --> expected words --+
DUT or dump --> words (words.py) -------------------+--> lag.py --> scoreboard.py --> verdict
"""
