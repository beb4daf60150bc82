// Jordanov's recursion on a stream with back-pressure. K has two fraction bits, and is written
// to a register after each reset. The result lies above eight bits of status.
`include "dut.vh"
module dut #(
    parameter WINDOW = 2,
    parameter AVERAGE = 1
) (
    input  wire        clk,
    input  wire        rst_n,
    input  wire        write,
    input  wire [11:0] write_data,
    input  wire [11:0] baseline,
    input  wire [11:0] in_data,
    input  wire        in_valid,
    output wire        in_ready,
    output wire [39:0] out_data,
    output reg         out_valid,
    input  wire        out_ready
);
    reg        [11:0] k;
    reg signed [12:0] past [1:WINDOW+AVERAGE];
    reg signed [31:0] p, sum;
    integer age;

    wire signed [12:0] x = {1'b0, in_data} - {1'b0, baseline};
    wire signed [31:0] d = x - past[WINDOW] - past[AVERAGE] + past[WINDOW+AVERAGE];
    wire signed [31:0] result = sum >>> `DROPPED_BITS;
    assign in_ready = !out_valid || out_ready;
    assign out_data = {result, `STATUS};

    always @(posedge clk)
        if (!rst_n) begin
            for (age = 1; age <= WINDOW + AVERAGE; age = age + 1) past[age] <= 0;
            {k, p, sum, out_valid} <= 0;
        end else begin
            if (write) k <= write_data;
            if (in_ready) out_valid <= in_valid;
            if (in_ready && in_valid) begin
                past[1] <= x;
                for (age = 2; age <= WINDOW + AVERAGE; age = age + 1) past[age] <= past[age-1];
                p <= p + d;
                sum <= sum + ((p + d) <<< 2) + $signed({1'b0, k}) * d;
            end
        end
endmodule
