package stream_types;
    localparam int SUM_BITS = 28;
endpackage
