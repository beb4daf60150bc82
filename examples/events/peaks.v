// Gives one word for each pulse: its height in bits 12:0, and the time of its end in bits 51:32.
module peaks (
    input  wire               clk, rst,
    input  wire        [31:0] cfg,  // bit 0 switches it on, and bits 28:16 are the threshold
    input  wire signed [13:0] s_data,
    input  wire               s_valid,
    output reg         [63:0] m_data,
    output reg                m_valid
);
    reg signed [13:0] past [1:8];
    reg signed [16:0] smooth, peak;
    reg        [19:0] count;
    reg               has_sample, was_high;
    wire              high = smooth > $signed({1'b0, cfg[28:16], 3'b000});
    integer i;

    always @(posedge clk)
        if (rst) begin
            for (i = 1; i <= 8; i = i + 1) past[i] <= 0;
            {smooth, peak, count, has_sample, was_high, m_valid} <= 0;
        end else begin
            has_sample <= s_valid;
            if (s_valid) begin
                past[1] <= s_data;
                for (i = 2; i <= 8; i = i + 1) past[i] <= past[i-1];
                smooth <= smooth + s_data - past[8];
                count  <= count + 1;
            end
            if (has_sample) begin
                was_high <= high;
                peak     <= !high ? 0 : smooth > peak ? smooth : peak;
            end
            m_valid <= cfg[0] && has_sample && was_high && !high;
            m_data  <= {12'd0, count, 19'd0, peak[15:3]};
        end
endmodule
