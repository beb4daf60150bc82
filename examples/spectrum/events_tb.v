// Plays codes.hex through a filter with [trigger], and writes its events to rtl_events.csv.
module events_tb;
    parameter BASELINE = 0;
    `include "deconv48_constants.vh"

    reg clk = 0, rst = 1;
    reg [ADC_BITS-1:0] adc = BASELINE;
    wire [ADC_BITS-1:0] baseline = BASELINE;
    wire event_valid, pile_up, clipped, overflow, unsettled;
    wire signed [HEIGHT_BITS-1:0] height;
    wire [31:0] time_stamp, live_time;
    wire [15:0] triggers;

    deconv48_top dut (
        .clk(clk), .rst(rst), .ce(1'b1), .adc(adc), .baseline(baseline), .trapezoid(),
        .event_valid(event_valid), .height_output(height), .time_output(time_stamp),
        .pile_up_output(pile_up), .clipped_output(clipped), .overflow_output(overflow),
        .unsettled_output(unsettled), .triggers_output(triggers), .live_time_output(live_time)
    );

    integer codes, events;

    task clock;
        begin
            #1 clk = 1;
            #1 clk = 0;
            if (event_valid)
                $fdisplay(events, "%0d,%0d,%0d,%0d,%0d,%0d,%0d,%0d", time_stamp, height,
                          pile_up, clipped, overflow, unsettled, triggers, live_time);
        end
    endtask

    initial begin
        codes = $fopen("codes.hex", "r");
        events = $fopen("rtl_events.csv", "w");
        $fdisplay(events, "time,height,pile_up,clipped,overflow,unsettled,triggers,live_time");
        clock;
        rst = 0;
        while ($fscanf(codes, "%h", adc) == 1) clock;
        repeat (LATENCY_CYCLES - 1) clock;  // until the last sample's result is out
        $fclose(events);
        $finish;
    end
endmodule
