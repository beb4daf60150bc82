"""Plays vector cases through any team's RTL, as transactions.

``core_file`` reads what the team says of its core, and ``verilog`` and ``vhdl`` find its ports.
``scenarios`` makes of each case what this core can take, and ``script`` writes that down step by
step. The bench wraps the core in an adapter, follows the script, and gives the verdict.
"""
