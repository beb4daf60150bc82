// Jordanov's recursion as a team might write it: settings in registers, delay lines in RAM, and
// a FIFO of four words between two handshakes.
module handshakes (
    input  wire               clk, rst_n,
    input  wire               cfg_write,
    input  wire        [1:0]  cfg_address,
    input  wire        [13:0] cfg_data,
    input  wire        [13:0] s_data,
    input  wire               s_valid,
    output wire               s_ready,
    output wire signed [29:0] m_data,
    output wire               m_valid,
    input  wire               m_ready
);
    reg        [7:0]  window, average, place, age;
    reg        [5:0]  k;
    reg        [13:0] baseline;
    reg signed [14:0] x, first_line [0:255], second_line [0:255];
    reg signed [15:0] d;
    reg signed [22:0] p;
    reg signed [23:0] r;
    reg signed [29:0] t, fifo [0:3];
    reg        [2:0]  head, tail;
    reg               has_x, has_d, has_r;

    wire        [2:0]  level = head - tail;
    wire        [7:0]  window_ago = place - window, average_ago = place - average;
    wire signed [14:0] difference = x - (age >= window ? first_line[window_ago] : 15'sd0);
    wire signed [14:0] earlier = age >= average ? second_line[average_ago] : 15'sd0;
    wire signed [22:0] next_p = p + d;
    wire signed [29:0] next_t = t + r;
    assign s_ready = level < 4;
    assign m_valid = level != 0;
    assign m_data  = fifo[tail[1:0]];

    always @(posedge clk)
        if (cfg_write) case (cfg_address)
            0: window   <= cfg_data[7:0];
            1: average  <= cfg_data[7:0];
            2: k        <= cfg_data[5:0];
            3: baseline <= cfg_data;
        endcase

    always @(posedge clk)
        if (!rst_n) {place, age, p, t, head, tail, has_x, has_d, has_r} <= 0;
        else begin
            if (s_ready) begin
                {has_x, has_d, has_r} <= {s_valid, has_x, has_d};
                x <= s_data - baseline;
                if (has_x) begin
                    first_line[place]  <= x;
                    second_line[place] <= difference;
                    d     <= difference - earlier;
                    place <= place + 1;
                    if (age != 255) age <= age + 1;
                end
                if (has_d) begin
                    p <= next_p;
                    r <= next_p + $signed({1'b0, k}) * d;
                end
                if (has_r) begin
                    t <= next_t;
                    fifo[head[1:0]] <= next_t;
                    head <= head + 1;
                end
            end
            if (m_valid && m_ready) tail <= tail + 1;
        end
endmodule
