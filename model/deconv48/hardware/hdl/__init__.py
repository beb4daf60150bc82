"""Prints netlists as Verilog and VHDL."""
