`define STATUS 8'h5a
