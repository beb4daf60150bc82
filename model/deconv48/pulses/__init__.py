"""Finding pulses in records, fitting the amplifier to them, and reading their heights."""
