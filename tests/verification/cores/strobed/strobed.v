// The paper's Cascade with a valid strobe, a register bus, and delay lines in RAM.
`include "registers.vh"

module strobed #(parameter WIDTH = 12) (
    input  wire             clk_i,
    input  wire             rst_ni,
    input  wire [WIDTH-1:0] s_data,
    input  wire             s_valid,
    output reg  [31:0]      m_data,
    output reg              m_valid,
    input  wire [9:0]       l,
    input  wire [9:0]       k,
    input  wire             bypass,
    input  wire             cfg_we,
    input  wire [2:0]       cfg_addr,
    input  wire [17:0]      cfg_data
);
    reg signed [17:0] regs [0:7];
    integer i;
    always @(posedge clk_i or negedge rst_ni)
        if (!rst_ni) for (i = 0; i < 8; i = i + 1) regs[i] <= 0;
        else if (cfg_we) regs[cfg_addr] <= cfg_data;

    wire signed [17:0] centred = $signed(s_data) - regs[`BASELINE];
    wire signed [24:0] x [0:3];
    wire [3:0] v;
    assign x[0] = {centred[14:0], 10'd0};
    assign v[0] = s_valid;
    genvar n;
    generate for (n = 0; n < 3; n = n + 1) begin : sections
        pole_zero section (clk_i, rst_ni, regs[2*n], regs[2*n+1], x[n], v[n], x[n+1], v[n+1]);
    end endgenerate

    wire signed [47:0] scaled = x[3] * regs[`GAIN];
    wire signed [25:0] step = $signed(scaled[40:16]);
    wire signed [26:0] d, e;
    wire d_valid, e_valid;
    comb window (clk_i, rst_ni, l, step, v[3], d, d_valid);
    comb average (clk_i, rst_ni, k, d[25:0], d_valid, e, e_valid);

    reg signed [32:0] total;
    wire signed [32:0] next = total + e;
    always @(posedge clk_i or negedge rst_ni)
        if (!rst_ni) begin
            total <= 0;
            m_valid <= 0;
        end else begin
            m_valid <= e_valid;
            if (e_valid) total <= next;
            if (e_valid) m_data <= bypass ? d : next >>> 6;
        end
endmodule

module pole_zero (
    input wire clk, rst_n,
    input wire signed [17:0] b1, a1,
    input wire signed [24:0] x,
    input wire x_valid,
    output reg signed [24:0] y,
    output reg y_valid
);
    reg signed [24:0] x1;
    wire signed [47:0] sum = (x <<< 17) + b1 * x1 + a1 * y;
    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            x1 <= 0;
            y <= 0;
            y_valid <= 0;
        end else begin
            y_valid <= x_valid;
            if (x_valid) x1 <= x;
            if (x_valid) y <= sum >>> 17;
        end
endmodule

module comb (
    input wire clk, rst_n,
    input wire [9:0] length,
    input wire signed [25:0] x,
    input wire x_valid,
    output reg signed [26:0] y,
    output reg y_valid
);
    reg signed [25:0] ram [0:1023];
    reg [9:0] head, stored;
    wire [9:0] tail = head - length;
    wire signed [25:0] old = stored == length ? ram[tail] : 26'sd0;
    integer i;
    initial for (i = 0; i < 1024; i = i + 1) ram[i] = 0;
    always @(posedge clk) if (x_valid && rst_n) ram[head] <= x;
    always @(posedge clk or negedge rst_n)
        if (!rst_n) begin
            head <= 0;
            stored <= 0;
            y_valid <= 0;
        end else begin
            y_valid <= x_valid;
            if (x_valid) begin
                head <= head + 1;
                stored <= stored + (stored != length);
                y <= x - old;
            end
        end
endmodule
