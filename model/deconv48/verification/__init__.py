"""Vector sets, dumps, and the simulators that hold RTL against them."""
