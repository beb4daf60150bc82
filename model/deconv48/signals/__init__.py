"""What goes into the filter: synthetic pulses and streams, and recordings made to suit."""
