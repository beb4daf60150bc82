"""Models of the DSP48 slices on their own.

A device with one of these slices needs only its record in design/devices.py. A new slice needs:

- its C model, as a header in ext/hardware/;
- for netlists, a kind in netlist.h and in ``KINDS`` of netlist/engine.py, and a branch of
  ``run_slice`` in engine.h;
- only if users are to run it alone, a SliceModel here, and its name in slices.c, slices.h and
  _hardware.pyx.
"""
