// Jordanov's recursion between two AXI-Stream ports, with a FIFO at its output.
module stream import stream_types::*; #(
    parameter int RISE = 4,
    parameter int GAP = 2,
    parameter int K = 1
) (
    input  logic        aclk,
    input  logic        aresetn,
    input  logic [15:0] s_axis_tdata,  // the code is in the upper twelve bits
    input  logic        s_axis_tvalid,
    output logic        s_axis_tready,
    output logic [31:0] m_axis_tdata,  // a tag, and the trapezoid
    output logic        m_axis_tvalid,
    input  logic        m_axis_tready
);
    localparam int M = RISE + GAP, TAPS = M + RISE;
    logic [12*TAPS-1:0] line;
    logic signed [SUM_BITS-1:0] d, p, s, fifo [8];
    logic [3:0] head, tail, level;
    logic pending;

    wire [11:0] x = s_axis_tdata[15:4];
    wire take = s_axis_tvalid && s_axis_tready;
    wire signed [SUM_BITS-1:0] p_next = p + d;
    wire signed [SUM_BITS-1:0] s_next = s + p_next + K * d;
    assign level = head - tail;
    assign s_axis_tready = level < 7;
    assign m_axis_tvalid = level != 0;
    assign m_axis_tdata = {4'hA, fifo[tail[2:0]]};

    always_ff @(posedge aclk)
        if (!aresetn) begin
            line <= '0;
            {p, s, pending} <= '0;
            {head, tail} <= '0;
        end else begin
            pending <= take;
            if (take) begin
                line <= {line[12*TAPS-13:0], x};
                d <= x - line[12*M-1-:12] - line[12*RISE-1-:12] + line[12*TAPS-1-:12];
            end
            if (pending) begin
                p <= p_next;
                s <= s_next;
                fifo[head[2:0]] <= s_next;
                head <= head + 1;
            end
            if (m_axis_tvalid && m_axis_tready) tail <= tail + 1;
        end
endmodule
