"""The one description of a circuit: its cells, how stages become cells, and how it is clocked."""
