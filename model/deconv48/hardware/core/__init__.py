"""The core of several channels: passes over the netlist, and the logic around its groups."""
