`define GAIN 6
`define BASELINE 7
