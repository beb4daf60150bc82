// Plays a case's clock/ files, and dumps the core's output in several ways.
module bench;
    parameter M = 16, N = 8, K = 500, EXTRA = 0, ENABLE = 0, FAULT = "", CLOCKS = 1;
    reg clk = 0, rst = 1, ce = 0;
    reg [13:0] adc = 0, baseline = 0;
    reg [13:0] rsts [1:CLOCKS], ces [1:CLOCKS], adcs [1:CLOCKS], baselines [1:CLOCKS];
    wire signed [39:0] trapezoid;
    wire ok;
    wire m_valid = ok;
    core #(M, N, K, EXTRA, ENABLE, FAULT) core (clk, rst, ce, adc, baseline, trapezoid, ok);
    integer n, clocks, valids;
    initial begin
        $readmemh("clock/rst.hex", rsts);
        $readmemh("clock/ce.hex", ces);
        $readmemh("clock/adc.hex", adcs);
        $readmemh("clock/baseline.hex", baselines);
        clocks = $fopen("clocks.txt");
        valids = $fopen("valids.txt");
        $dumpfile("waves");
        $dumpvars(1, bench);
        for (n = -2; n <= CLOCKS + EXTRA + 8; n = n + 1) begin
            if (n > 0 && n <= CLOCKS) {rst, ce, adc, baseline} =
                {rsts[n][0], ces[n][0], adcs[n], baselines[n]};
            #5 clk = 1;
            #5 clk = 0;
            $fdisplay(clocks, "%h", trapezoid);
            if (ok && (ce || !ENABLE)) $fdisplay(valids, "%0d", trapezoid);
        end
        $finish;
    end
endmodule
