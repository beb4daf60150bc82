"""The ports of the RTL that we generate."""

OUTPUT_PORT = "trapezoid"  # whatever the name of the node that drives it
