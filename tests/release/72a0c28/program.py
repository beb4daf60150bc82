"""Uses every public name, argument and flag of the release, and stores what comes of them.

    python program.py OUTPUT.json

Run it in a copy of this folder in which the build is unpacked. All signals are synthetic.
"""

import contextlib
import csv
import hashlib
import io
import json
import shutil
import struct
import sys
from importlib.metadata import entry_points
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from hypothesis import strategies as st

import deconv48
from deconv48 import strategies as ds

WORDING = {"summary", "warnings", "message", "description", "ours", "claim", "criterion", "log"}
found = {}


def digest(*arrays):
    return hashlib.sha256(repr([np.asarray(a).tolist() for a in arrays]).encode()).hexdigest()[:16]


def kinds(value):
    """Only the keys and types: a later release may fit or search better."""
    if isinstance(value, dict):
        return {key: kinds(item) for key, item in value.items()}
    if isinstance(value, list):
        return [kinds(item) for item in value[:1]]
    return "number" if type(value) in (int, float) else type(value).__name__


def figures(value):
    """Sentences may be reworded and times vary, but their keys must stay."""
    if isinstance(value, dict):
        loose = WORDING | {"seconds"} if "log" in value else WORDING
        return {k: type(v).__name__ if k in loose else figures(v) for k, v in value.items()}
    return [figures(item) for item in value] if isinstance(value, list) else value


def command(line, *more):
    """Return the exit status and the output of the installed command."""
    sys.argv, out = ["deconv48", *line.split(), *more], io.StringIO()
    try:
        with contextlib.redirect_stdout(out):
            entry_points(group="console_scripts")["deconv48"].load()()
    except SystemExit as stop:
        return stop.code or 0, out.getvalue()
    raise AssertionError("the command did not exit")


def keep(line, *more, form=figures):
    status, out = command(line, *more, "--json")
    result = json.loads(out)
    found[" ".join([line, *more])] = {"status": status, "json": form(result)}
    return result


def by_name(result):
    """A later release may add checks."""
    return figures(result | {"checks": {check["name"]: check for check in result["checks"]}})


def rows(path):
    with Path(path).open() as file:
        return [{key: number(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def number(text):
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def designs():
    design = deconv48.load(source="fitted.toml", settings={"shaper.window": 50, "name": "mine"})
    tables = design.to_dict() | {"channels": {"7": {"adc": {"baseline": 40}}}}
    several = deconv48.Design(tables=tables)
    adc = several.for_channel(channel=7).adc
    Path("again.toml").write_text(several.to_toml())
    datapath = deconv48.quantise(design=deconv48.load("optimised.toml"))
    word = deconv48.Format(bits=12, fraction_bits=4)
    found["designs"] = {
        "presets": dict.fromkeys(deconv48.presets(), True),
        "design": [design.name, design.sample_period, design.window, design.average, design.gain],
        "roots": [[root.real, root.imag] for root in design.zeros + design.poles],
        "channels": list(several.channels),
        "adc": [adc.bits, adc.signed, adc.minimum, adc.maximum, adc.baseline, design.adc.baseline],
        "tables": several.with_settings(settings={"channels": None}).to_dict(),
        "round trip": len({several, deconv48.load(Path("again.toml"))}),
        "datapath": [isinstance(datapath, deconv48.Datapath), datapath.latency_cycles],
        "nodes": {n: [str(datapath.format(node=n)), datapath.lsb(node=n)] for n in datapath.nodes},
        "format": [word.minimum, word.maximum, word.lsb, word.integer_bits],
        "limits": [word.wrap(value=2048), word.saturate(value=2048)],
    }
    try:
        deconv48.load("no-such-preset")
    except deconv48.InputError as error:
        found["designs"]["error"] = isinstance(error, ValueError)


def bit_true(records):
    paper, codes = deconv48.load("paper-kintex7"), np.repeat([[100, 8191], [-5, 7]], 1200, axis=1)
    result = deconv48.simulate(
        design=[paper, paper],
        codes=codes,
        threads=2,
        taps="all",
        baseline=[0, 3],
        kernel="portable",
    )
    gain = result.nodes["gain"]
    stream = deconv48.Stream(design=paper, threads=1, taps=["step"], baseline=2, kernel="wide")
    chunks = [stream.feed(codes=codes[:, :100]), stream.feed(codes[:, 100:]), stream.finish()]
    stream.reset()
    reference = deconv48.Reference(design=paper, baseline=1)
    found["bit-true"] = {
        "types": [isinstance(result, deconv48.Result), isinstance(gain, deconv48.NodeReport)],
        "paths": {"portable", "wide"} <= set(deconv48.kernel_paths()),
        "traces": {node: digest(trace) for node, trace in result.traces.items()},
        "trapezoid": [digest(result.trapezoid), str(result.trapezoid.dtype), result.trapezoid_lsb],
        "codes": digest(result.codes(node="gain"), result.to_fxp(node="gain").val),
        "overflows": [result.overflow_count, len(result.warnings), result.baseline.tolist()],
        "gain": [str(gain.format), gain.lsb, gain.minimum, gain.maximum, gain.overflow_count],
        "where": [list(gain.first_overflow), list(gain.channel_overflows), gain.harmless_wraps],
        "datapath": list(result.datapath.nodes),
        "stream": digest(*(chunk.traces["step"] for chunk in chunks)),
        "reference": [reference.step(code=900), digest(reference.run(codes=codes[0].tolist()))],
        "its nodes": [dict(reference.nodes), dict(reference.overflow_counts), reference.reset()],
        "error": deconv48.trapezoid_error(design=deconv48.load("fitted.toml"), codes=records),
    }
    for name in ("fitted", "optimised"):
        traces = deconv48.simulate(deconv48.load(f"{name}.toml"), records, taps="all").traces
        found["bit-true"][name] = {node: digest(trace) for node, trace in traces.items()}


def cycle_true():
    model = deconv48.CycleModel(design=deconv48.load("tuned-spartan6"), baseline=4)
    clocks = np.arange(60)
    traces = model.run(adc=clocks * 9, rst=clocks == 20, ce=clocks % 5 > 0, baseline=2, taps="all")
    found["cycle-true"] = {
        "size": [model.dsp_slices, model.latency_cycles],
        "traces": {node: digest(trace) for node, trace in traces.items()},
        "step": [model.step(adc=5, rst=False, ce=True, baseline=1), model.reset()],
    }
    for kind, opmode in ((deconv48.DSP48E1, 0b010_01_01), (deconv48.DSP48A1, 0b1001)):
        dsp = kind(MREG=1, PREG=1)
        found["cycle-true"][kind.__name__] = {
            "attributes": dsp.attributes,
            "run": dsp.run(A=[1, 2, 3, 0, 0], B=-10, OPMODE=opmode)["P"].tolist(),
            "ports": [dsp.step(A=4)["P"], dsp.settle(A=5)["PCOUT"], dsp.reset()],
        }


def strategies():
    mine = deconv48.load("paper-kintex7")
    varied = {"datapath.sample_bits": st.integers(20, 24)}

    def least(strategy, holds=lambda _: False):
        return ds.counterexample(strategy=strategy, holds=holds, examples=20, seed=1)

    case = least(ds.cases(design=mine, signal=ds.pulses))
    near = least(ds.designs_near(design=mine, tolerance=0.1, keep_coefficients=True))
    signals = [
        least(ds.pulses(design=mine, max_height=50, max_noise=1)),
        least(ds.pulse_trains(design=mine, max_pulses=3, max_height=50, max_noise=1)),
        least(ds.hostile_signals(design=mine, max_pieces=2, max_length=9)),
    ]
    found["strategies"] = {
        "format": str(least(ds.formats(min_bits=5, max_bits=9))),
        "amplifier": least(ds.amplifiers(max_order=2, min_decay=50, max_decay=90)),
        "design": least(ds.designs(base=mine, varied=varied)).to_dict()["datapath"],
        "near": deconv48.quantise(near) == deconv48.quantise(mine),
        "signals": [[isinstance(s, ds.Signal), digest(s.codes)] for s in signals],
        "case": [isinstance(case, ds.Case), case.design.name, digest(case.signal.codes)],
        "outcome": [digest(case.result.trapezoid), case.error],
        "saved": case.save(folder="saved", name="least").as_posix(),
        "holds": least(ds.formats(), lambda _: True),
    }


def reading(records):
    few = records[:3, 90:130]
    np.savez("two.npz", a=few, b=few[:1])
    Path("raw.bin").write_bytes(b"".join(b"head" + row.astype(">u2").tobytes() for row in few))
    volts = (";".join(f"{code / 1000:.3f}" for code in row).replace(".", ",") for row in few.T)
    Path("volts.csv").write_text("\n".join(volts))
    head = "Sample in Buffer,Sample in Window,TRIGGER,adc[13:0],ok\n"
    lines = (f"{n},{n},0,{code:04x},{n // 2 % 2}\n" for n, code in enumerate(few[0]))
    Path("ila.csv").write_text(head + "".join(lines))
    events = (struct.pack("<6I", 104, 0, 0, 5, n, 0) + few[n].tobytes() for n in range(3))
    Path("wave.dat").write_bytes(b"".join(events))
    sources = [
        "two.npz --dataset a --channel 1 --sample-rate 100MHz",
        "raw.bin --format raw --dtype >u2 --header-bytes 4 --record-length 40",
        "volts.csv --separator ; --decimal , --layout columns --volts-per-code 1mV",
        "ila.csv --channel adc --radix hex --valid ok",
        "ila.csv --channel adc --radix hex --strobe ok",
        "wave.dat",
    ]
    for source in sources:
        keep(f"inspect {source}", form=kinds)
        keep(f"run fitted.toml {source} -o read.npz")
        with np.load("read.npz") as arrays:
            found[f"words of {source}"] = digest(arrays["trapezoid"])
    # The other readers of recordings take the same flags. Together they are bad input, in JSON.
    flags = (
        "--dataset a --format raw --dtype u2 --header-bytes 9999 --record-length 9 --layout rows"
    )
    flags += " --separator , --decimal . --radix hex --valid a --strobe b --volts-per-code 1mV"
    for start in ("fit", "build fitted.toml --input", "vectors fitted.toml --input"):
        keep(f"{start} raw.bin {flags} --sample-rate 100MHz --channel 0 -o no", form=kinds)


def recorded(records):
    with h5py.File("pair.lh5", "w") as file:
        file["raw/waveform/values"], file["raw/channel"] = records, np.arange(len(records)) % 2
        file["raw/waveform/dt"] = np.full(len(records), 10)
    seen = keep("inspect pulses.npy", form=kinds)
    found["inspected"] = [seen[key] for key in ("records", "samples", "minimum", "polarity")]
    fitted = keep("fit pair.lh5 --output f.toml --order 2 --per-channel --force", form=kinds)
    found["fitted"] = [fitted["order"], round(fitted["decay_samples"][0], -2)]
    keep("fit pair.lh5 -o one.toml --channel 1 --set adc.bits=16", form=kinds)
    flags = "--tap all --energies e.csv --threshold 50 --threads 2 --force --channel 0"
    keep(f"run optimised.toml pair.lh5 --output t.npz {flags} --set adc.energy_per_code=1keV")
    with np.load("t.npz") as arrays:
        found["run's arrays"] = {name: digest(array) for name, array in arrays.items()}
    rough = ("start", "sample", "height", "energy_keV")  # a later trigger may be a sample off
    found["run's heights"] = [row | {k: round(row[k], -2) for k in rough} for row in rows("e.csv")]


def designing():
    own = "--channel 0 --set budget.tolerance=0.5"
    keep(f"show optimised.toml {own}")
    keep("budget paper-spartan6 --channel 0 --set budget.count_rate=20000")
    goals = "--max-error 1 --count-rate 20000 --max-stream-error 2"
    best = keep(f"optimize fitted.toml {own} {goals} --output o.toml --force", form=kinds)
    found["optimised"] = [best["met"], deconv48.load("o.toml").name]
    flags = f"--input pulses.npy {own} --seed 5 --extras dec,csv --force"
    keep(f"vectors fitted.toml {flags} --output set")
    keep(f"build fitted.toml {flags} --output new")
    budget = json.loads(Path("new/budget.json").read_text())
    found["budget on a recording"] = figures(budget["measured"]) | kinds(budget["pulses"])
    files = [path for path in Path("new").rglob("[!.]*") if path.is_file()]
    found["files of a build"] = {
        path.as_posix(): digest(path.read_text().split()) if path.suffix == ".hex" else True
        for path in sorted(files)
    }
    keep("sweep study.toml --output study --workers 1 --set budget.rise=2 --force")
    found["study"] = figures(rows("study/results.csv"))
    keep("sweep study.toml -o study --scheduler no-such-protocol://here", form=kinds)
    claims = keep("paper --output paper --force", form=kinds)
    found["claims"] = {c["key"]: c["holds"] for c in claims["claims"] if c["holds"] is not None}
    found["version"] = [command(flag)[0] for flag in ("--version", "--help", "-h")]


def checking():
    keep("check build --junit check.xml", form=by_name)
    drift = "--design optimised.toml --channel 0 --set datapath.rounding=half_up"
    keep(f"check build/vectors {drift}", form=by_name)
    found["junit"] = ElementTree.parse("check.xml").getroot().get("failures")
    case = "build/vectors/noise"
    keep(f"trace {case} --output t.vcd --node section1 --node trapezoid --force")
    keep(f"compare {case} t.vcd --signal section1 --node section1 --clock clk --valid ce")
    keep(f"compare {case} {case}/expected.dec --radix decimal --latency 0")
    slipped = deconv48.load(
        "optimised.toml", {"shaper.window": 1 + deconv48.load("optimised.toml").window}
    )
    codes = [int(word, 16) for word in Path(case, "input.hex").read_text().split()]
    np.savetxt("wrong.txt", deconv48.simulate(slipped, codes).trapezoid, "%d")
    keep(f"compare {case} wrong.txt")
    if shutil.which("iverilog"):
        flags = "--sim icarus --variant behavioural --case reset --case ties --junit verify.xml"
        keep(f"verify build {flags}", form=by_name)


if __name__ == "__main__":
    output, pulses = Path(sys.argv[1]), np.load("pulses.npy")
    for part in (designs, cycle_true, strategies, designing, checking):
        part()
    for part in (bit_true, reading, recorded):
        part(pulses)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    output.write_text("{\n" + ",\n".join(lines) + "\n}\n")
