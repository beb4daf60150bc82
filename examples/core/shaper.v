// A small trapezoidal shaper with Jordanov's recursion, as a team might write it.
module shaper #(
    parameter WINDOW = 40,
    parameter AVERAGE = 16
) (
    input  wire               clk,
    input  wire               rst_n,
    input  wire        [11:0] multiplier,
    input  wire signed [13:0] in_data,
    input  wire               in_valid,
    output reg  signed [31:0] out_data,
    output reg                out_valid
);
    reg signed [13:0] x [1:WINDOW+AVERAGE];
    reg signed [31:0] d, p;
    reg d_valid;
    integer age;

    always @(posedge clk)
        if (!rst_n) begin
            for (age = 1; age <= WINDOW + AVERAGE; age = age + 1) x[age] <= 0;
            {p, out_data, d_valid, out_valid} <= 0;
        end else begin
            {d_valid, out_valid} <= {in_valid, d_valid};
            if (in_valid) begin
                x[1] <= in_data;
                for (age = 2; age <= WINDOW + AVERAGE; age = age + 1) x[age] <= x[age-1];
                d <= in_data - x[WINDOW] - x[AVERAGE] + x[WINDOW+AVERAGE];
            end
            if (d_valid) begin
                p <= p + d;
                out_data <= out_data + p + d + $signed({1'b0, multiplier}) * d;
            end
        end
endmodule
