"""The formal proof that a build's Verilog computes its Datapath's equations."""
