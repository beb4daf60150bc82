// A trapezoid with a gain, whose output is clamped to 14 unsigned bits. It takes a sample each clock.
module energy #(parameter M = 40, N = 16) (
    input  wire               clk, rst,
    input  wire signed [13:0] adc,
    input  wire        [11:0] cfg_k, cfg_gain,
    output reg         [13:0] dout
);
    reg signed [13:0] past [1:M+N];
    reg signed [15:0] d, d1;
    reg signed [21:0] p;
    reg signed [31:0] t;
    reg signed [44:0] product;
    wire signed [20:0] rounded = (product + 45'sd8388608) >>> 24;
    integer i;

    always @(posedge clk)
        if (rst) begin
            for (i = 1; i <= M + N; i = i + 1) past[i] <= 0;
            {d, d1, p, t, product, dout} <= 0;
        end else begin
            past[1] <= adc;
            for (i = 2; i <= M + N; i = i + 1) past[i] <= past[i-1];
            d       <= adc - past[M] - past[N] + past[M+N];
            d1      <= d;
            p       <= p + d;
            t       <= t + p + $signed({1'b0, cfg_k}) * d1;
            product <= $signed({1'b0, cfg_gain}) * t;
            dout    <= rounded < 0 ? 0 : rounded > 16383 ? 16383 : rounded;
        end
endmodule
