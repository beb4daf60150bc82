// A Jordanov core with a pipeline of its own. Each FAULT plants one mistake.
// With ENABLE, valid holds the whole pipeline; otherwise it travels along with the data.
module line #(parameter LENGTH = 2, KEEPS = 0, RING = 0) (
    input clk, rst, shift, input signed [19:0] d, output signed [19:0] q
);
    reg signed [19:0] words [0:LENGTH-1];
    integer cursor = 0, i;
    initial for (i = 0; i < LENGTH; i = i + 1) words[i] = 0;
    assign q = words[cursor];
    always @(posedge clk)
        if (rst) begin
            if (RING) cursor <= 0;
            if (!KEEPS) for (i = 0; i < LENGTH; i = i + 1) words[i] <= 0;
        end else if (shift) begin
            words[cursor] <= d;
            cursor <= (cursor + 1) % LENGTH;
        end
endmodule

module core #(parameter M = 16, N = 8, K = 500, EXTRA = 0, ENABLE = 0, FAULT = "") (
    input clk, rst, valid, input signed [13:0] adc, baseline,
    output signed [39:0] y, output strobe
);
    localparam KEEPS = FAULT == "rings" || FAULT == "lines";
    localparam RING = FAULT != "lines";
    wire go = valid || !ENABLE;
    reg [EXTRA+4:0] v = 0;
    reg signed [19:0] x, e, d, d1;
    reg signed [39:0] p, s;
    reg signed [39:0] later [0:EXTRA];
    wire signed [19:0] x_old, e_old;
    wire signed [39:0] product, unsigned_product;
    wire [17:0] k = K;
    assign product = K * d1, unsigned_product = k * d1;
    line #(M, KEEPS || FAULT == "first ring", RING) first (
        clk, rst, go && v[0] || FAULT == "line runs", x, x_old);
    line #(N, KEEPS || FAULT == "second ring", RING) second (clk, rst, go && v[1], e, e_old);
    integer i;
    always @(posedge clk) begin
        if (go) begin
            v <= {v, valid};
            x <= adc - (FAULT == "baseline" ? 0 : baseline);
            if (v[0]) e <= x - x_old;
            if (v[1]) d <= e - e_old;
            if (v[2] || FAULT == "sum runs") p <= p + d;
            if (v[2]) d1 <= d;
            if (v[3]) s <= s + p + (FAULT == "unsigned" ? $signed(unsigned_product) : product);
            later[0] <= s;
            for (i = 1; i < EXTRA; i = i + 1) later[i] <= later[i-1];
        end
        if (rst) begin
            {x, e, d, d1, p, s} <= 0;
            v <= FAULT == "strobe survives" ? v << 1 & ~15 : 0;
        end
    end
    assign y = EXTRA ? later[EXTRA-1] : s;
    assign strobe = v[EXTRA + (FAULT == "strobe early" ? 3 : 4)];
endmodule
