"""Plays port values through Yosys's simulation model of a slice, in Icarus."""

import subprocess

import numpy as np

from deconv48.verification.simulation.build_bench import slice_models

OUTPUT_BITS = {"P": 48, "PCOUT": 48, "M": 36, "ACOUT": 30, "BCOUT": 18}


def output_bits(model, port):
    return 4 if (model._NAME, port) == ("DSP48E1", "CARRYOUT") else OUTPUT_BITS.get(port, 1)


def play(model, ports, folder):
    """Return each output after each edge as (values, mask of the bits that Yosys defines)."""
    widths = {name: model._INPUT_BITS[name] for name in ports}
    attributes = ", ".join(
        f'.{name}("{value}")' if isinstance(value, str) else f".{name}(48'd{value})"
        for name, value in model.attributes.items()
    )
    outputs = {name: output_bits(model, name) for name in model._OUTPUTS}
    cycles = len(ports["A"])
    packed = [0] * cycles
    for name, values in ports.items():
        packed = [
            (word << widths[name]) | v % (1 << widths[name])
            for word, v in zip(packed, values.tolist(), strict=True)
        ]
    (folder / "ports.hex").write_text("".join(f"{word:x}\n" for word in packed))
    (folder / "bench.v").write_text(f"""{slice_models()}
module bench;
    reg CLK = 0;
    reg [{sum(widths.values()) - 1}:0] rows [0:{cycles - 1}];
    {" ".join(f"reg [{bits - 1}:0] {name};" for name, bits in widths.items())}
    {" ".join(f"wire [{bits - 1}:0] {name};" for name, bits in outputs.items())}
    {model._NAME} #({attributes}) dut (
        .CLK(CLK), {", ".join(f".{n}({n})" for n in [*widths, *outputs])});
    integer n;
    initial begin
        $readmemh("ports.hex", rows);
        for (n = 0; n < {cycles}; n = n + 1) begin
            #1 {{{", ".join(widths)}}} = rows[n];
            #1 CLK = 1;
            #1 $display("{"%b" * len(outputs)}", {", ".join(outputs)});
            CLK = 0;
        end
    end
endmodule
""")
    subprocess.run(
        ["iverilog", "-g2012", "-s", "bench", "-o", "bench", "bench.v"],
        cwd=folder,
        check=True,
    )
    text = subprocess.run(
        ["vvp", "-n", "bench"], cwd=folder, check=True, capture_output=True
    ).stdout
    digits = np.frombuffer(text, np.uint8).reshape(cycles, -1)
    found, column = {}, 0
    for name, bits in outputs.items():
        field, weights = digits[:, column : column + bits], 1 << np.arange(bits - 1, -1, -1)
        found[name] = ((field == ord("1")) @ weights, (field <= ord("1")) @ weights)
        column += bits
    return found
