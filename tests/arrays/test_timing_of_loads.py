"""When a commit applies, how long its channel takes to settle, and the register for out_of_turn."""

import json
import re
import subprocess

import numpy as np
import pytest

import deconv48
from array_designs import five_channels
from deconv48.implementation import implement
from deconv48.signals import synthetic
from support import needs, slow, small_design

STREAM = {"interface": "axi_stream", "coefficients": "loadable"}


def missed(load, codes, restart):
    """Return by how many codes each result after a restart differs from that without one."""
    baseline = load.settings["baseline"]
    whole, cut = (
        deconv48.simulate(load.design, own, baseline=baseline).trapezoid
        for own in (codes, codes[restart:])
    )
    return np.abs(whole[restart:] - cut) * load.trapezoid_lsb


def test_the_settling_time_holds_for_the_worst_signal_and_is_nearly_reached():
    design = five_channels(**STREAM).with_settings({"budget.tolerance": 2})
    load = deconv48.registers(design).channels[0]
    adc, settling, restart = load.design.adc, load.settling_samples, 2000
    assert settling > 5 * (load.design.window + load.design.average)
    errors = [
        missed(load, np.full(restart + 2 * settling, rail), restart)
        for rail in (adc.minimum, adc.maximum)
    ]
    assert max(own[settling:].max() for own in errors) <= 2
    assert max(own[settling * 9 // 10] for own in errors) > load.settling_error


def test_a_filter_without_poles_settles_within_its_trapezoid():
    design = small_design({"decay": "500 samples"}).with_settings({"hardware": STREAM})
    (load,) = deconv48.registers(design).channels
    span = design.window + design.average
    errors = missed(load, synthetic.record(design, synthetic.charge(400, [(10, 1000)])), 100)
    assert span - 2 <= load.settling_samples <= span
    assert errors[load.settling_samples :].max() < 0.5 < errors[load.settling_samples - 1]


@slow
def test_a_commit_behind_a_pulse_in_the_kintex7_preset(cli):
    flags = "array-kintex7", "--set", "hardware.channels=3"
    load = deconv48.registers(deconv48.load(flags[0], {"hardware.channels": 3})).channels[0]
    charge = synthetic.charge(load.settling_samples + 50_000, [(0, 7000)])
    errors = missed(load, synthetic.record(load.design, charge), 200)
    assert errors[192] == pytest.approx(353, abs=1)
    assert errors[load.settling_samples :].max() < 0.05 < errors[120_000:].max()
    assert f"up to {load.settling_samples}." in cli("registers", *flags).out


def clear_and_watch(hardware, address, data, stray_at):
    """Return out_of_turn after each edge. The write is at edge 6."""
    model = deconv48.CoreModel(small_design().with_settings({"hardware": hardware}))
    edge = np.arange(10)
    ports = {"s_axis_tid": 1, "s_axis_tvalid": np.isin(edge, stray_at).astype(int)}
    ports |= {"write_enable": (edge == 6).astype(int), "write_address": address, "write_data": data}
    return model.run(ports)["out_of_turn"].ravel().tolist()


@pytest.mark.parametrize(
    ("address", "data", "stray_at", "clears"),
    [(4, 1, [2], True), (4, 1, [2, 6], False), (4, 3, [2], False), (8, 1, [2], False)],
)
def test_a_write_port_clears_out_of_turn(address, data, stray_at, clears):
    flags = clear_and_watch(STREAM | {"bus": "write_port"}, address, data, stray_at)
    assert flags == [0] * 2 + [1] * 4 + [0 if clears else 1] * 4


# It uses only what the manual says of the ports: 5 channels, C = 3, AXI4-Stream and AXI4-Lite.
BENCH = """
module bench;
    `include "deconv48_constants.vh"
    localparam IN = (ADC_BITS + 7) / 8 * 8, OUT = (TRAPEZOID_BITS + 7) / 8 * 8;
    reg clk = 0, rst = 1, valid = 0, awvalid = 0, arvalid = 0;
    reg [1:0] tid = 0;
    reg [2*IN-1:0] data = 0;
    reg [ADDRESS_BITS-1:0] address = 0;
    reg [31:0] wdata = 0;
    wire ready, out_valid, awready, arready, bvalid, rvalid;
    wire [1:0] out_tid, restarted, bresp;
    wire [2*OUT-1:0] results;
    wire [31:0] rdata;
    deconv48_top array (
        .clk(clk), .rst(rst), .s_axis_tdata(data), .s_axis_tid(tid), .s_axis_tvalid(valid),
        .s_axis_tready(ready), .m_axis_tdata(results), .m_axis_tid(out_tid),
        .m_axis_tuser(restarted), .m_axis_tvalid(out_valid), .m_axis_tready(1'b1),
        .s_axi_awaddr(address), .s_axi_awvalid(awvalid), .s_axi_awready(awready),
        .s_axi_wdata(wdata), .s_axi_wstrb(4'hF), .s_axi_wvalid(awvalid), .s_axi_bresp(bresp),
        .s_axi_bvalid(bvalid), .s_axi_bready(1'b1), .s_axi_araddr(address),
        .s_axi_arvalid(arvalid), .s_axi_arready(arready), .s_axi_rdata(rdata),
        .s_axi_rvalid(rvalid), .s_axi_rready(1'b1));
    always #5 clk = !clk;

    always @(posedge clk) if (!rst) begin  // channel 4 is turn 1 of lane 1
        if (valid && ready && tid == 1) $display("sample %0d", $signed(data[IN +: ADC_BITS]));
        if (awvalid && awready && address == 0) $display("commit");
        if (out_valid && out_tid == 1)
            $display("%0s %0d", restarted[1] ? "first" : "later", $signed(results[OUT +: OUT]));
        if (bvalid && bresp) $display("refused");
        if (rvalid) $display("status %0d", rdata);
        if (valid && ready) begin
            data <= $random;  // the padding too
            tid <= tid >= 2 ? 0 : tid + 1;
        end
    end

    task write(input [31:0] where, input [31:0] word); begin
        address <= where; wdata <= word; awvalid <= 1;
        @(posedge clk) while (!awready) @(posedge clk);
        awvalid <= 0;
        @(posedge clk);
    end endtask
    task read_status; begin
        address <= 0; arvalid <= 1;
        @(posedge clk) while (!arready) @(posedge clk);
        arvalid <= 0;
        @(posedge clk);
    end endtask

    initial begin
        @(posedge clk) {rst, valid} <= 2'b01;
        read_status;
        valid <= 0;
        @(posedge clk) send_a_stray;
        read_status;
        write(4, 1);
        read_status;
        WRITES
        repeat (300) @(posedge clk);
        $finish;
    end
    task send_a_stray; begin
        valid <= 1;
        @(negedge clk) while (tid != 0) @(negedge clk);
        tid = 3;
        @(posedge clk);
    end endtask
endmodule
"""


@slow
@needs("iverilog")
def test_a_bench_that_follows_the_manual(tmp_path):
    design = five_channels(**STREAM, bus="axi_lite")
    implement(design).circuit.write_rtl(design, tmp_path)
    other = design.with_settings({"channels.4.amplifier.decay": ["490 samples", "32 samples"]})
    built, loaded = (
        json.loads(deconv48.registers(own, core=design).to_json()) for own in (design, other)
    )
    load = loaded["channels"][4]
    writes = [f"write({write['address']}, 32'd{write['data']});" for write in load["writes"]]
    # Commits in each of the three turns, so that one shares its edge with the channel's sample.
    writes += [f"repeat (40) @(posedge clk); {writes[-1]}"] * 3
    bench = BENCH.replace("ADDRESS_BITS", str(loaded["address_bits"]))
    (tmp_path / "bench.v").write_text(bench.replace("WRITES", "\n".join(writes)))
    sources = ["-Iverilog", "bench.v", *tmp_path.glob("verilog/*.v")]
    compiled = subprocess.run(["iverilog", *sources], cwd=tmp_path, capture_output=True, text=True)
    assert (compiled.returncode, compiled.stderr) == (0, "")  # a wrong width is a warning
    log = subprocess.check_output(["vvp", "a.out"], cwd=tmp_path, text=True)

    assert re.findall(r"status (\d+)|refused", log) == ["0", "1", "0"]
    assert re.search(r"sample \S+\ncommit", log)
    codes = [re.findall(r"sample (\S+)", part) for part in log.split("commit")]
    results = [
        re.findall(r"^(?:later)? (\S+)", part, re.MULTILINE) for part in log.split("first")[1:]
    ]
    loads = [built["channels"][4], *[load] * 4]
    for own, samples, words in zip(loads, codes, results, strict=True):
        pinned, baseline = deconv48.Design(own["design"]), own["settings"]["baseline"]
        expected = deconv48.simulate(pinned, list(map(int, samples)), baseline=baseline).trapezoid
        assert len(words) >= 10
        assert list(map(int, words)) == expected[: len(words)].tolist()
