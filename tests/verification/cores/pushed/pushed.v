// Jordanov's recursion that moves only with a sample, ahead of two registers that always move.
module pushed (clk, rst, nd, din, dout);
    parameter M = 8, N = 4, K = 1;
    input clk, rst, nd;
    input [11:0] din;
    output reg signed [25:0] dout;

    reg [11:0] x [0:M+N];
    reg signed [25:0] d, p, s, late;
    integer i;
    always @(posedge clk) begin
        if (nd || rst) begin
            x[0] <= rst ? 0 : din;
            for (i = 0; i < M + N; i = i + 1) x[i+1] <= rst ? 0 : x[i];
            d <= rst ? 0 : x[0] - x[M] - x[N] + x[M+N];
            p <= rst ? 0 : p + d;
            s <= rst ? 0 : s + p + (K + 1) * d;
        end
        late <= s;
        dout <= late;
    end
endmodule
