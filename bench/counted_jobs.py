"""The jobs of the instruction gate, which runs this file under Callgrind.

    python counted_jobs.py COUNTER.so

They use only the public API, so that any version can be counted. All signals are synthetic.
"""

import ctypes
import gc
import json
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

import deconv48

DESIGN = deconv48.load("tuned-kintex7")


def noise(*shape):
    return np.random.default_rng(0).integers(-40, 40, shape, dtype=np.int16)


def amplified(signal):
    """Pass a signal through the design's amplifier, which swaps the filter's zeros and poles."""
    for zero, pole in zip(DESIGN.zeros, DESIGN.poles, strict=True):
        signal = np.convolve(signal, [1, -pole.real])[:-1]
        signal = np.convolve(signal, zero.real ** np.arange(len(signal)))[: len(signal)]
    return signal


def kernel(*shape):
    codes = noise(*shape)

    def job():
        result = deconv48.simulate(DESIGN, codes)
        assert (result.trapezoid.shape, result.overflow_count) == (shape, 0)

    return job


def events(samples):
    design, codes = DESIGN.with_settings({"trigger.threshold": 400}), noise(samples)
    pulse = amplified(np.where(np.arange(1024) < 300, 0.0, 1000.0))
    codes += np.tile(pulse.astype(np.int16), samples // 1024)

    def job():
        assert len(deconv48.simulate(design, codes, events_only=True).events) == samples // 1024

    return job


def cycle_true(clocks):
    model, codes = deconv48.CycleModel(DESIGN), noise(clocks)

    def job():
        assert len(model.run(codes)["trapezoid"]) == clocks

    return job


def files_to_heights(records):
    """Records of 1024 samples with a pulse in each, from an .npy file to a table of heights."""
    pulse = amplified(np.where(np.arange(1024) < 300, 0.0, 1.0))
    heights = np.linspace(500, 3000, records)
    np.save("in.npy", np.outer(heights, pulse).astype(np.int16) + noise(records, 1024) // 16)

    def job():
        with deconv48.read("in.npy") as recording:
            run = deconv48.run(DESIGN, recording, energies="out.csv", threads=1, force=True)
        assert run.energies.pulses == records

    return job


def compiler():
    """Return the compiler of the package's modules, from the mark that it leaves in them."""
    modules = sorted(Path(deconv48.__file__).parent.rglob("*.so"))
    content = b"".join(path.read_bytes() for path in modules)
    # Clang links GCC's start-up code, so its modules have both marks.
    marks = {"Clang": rb"clang version ([\d.]+)", "GCC": rb"GCC: \(.*?\) ([\d.]+)"}
    for name, mark in marks.items():
        if found := re.search(mark, content):
            return f"{name} {found[1].decode()}"
    return "an unknown compiler"


def minor_version(text):
    return ".".join(text.split(".")[:2])


def main():
    counter = ctypes.CDLL(sys.argv[1])
    # Valgrind hides AVX-512, so the kernel's path can differ from that of a native run.
    compiled = f"{compiler()}, {platform.machine()}, {deconv48.kernel_paths()[0]}"
    interpreted = (
        f"{compiled}, Python {minor_version(platform.python_version())}, "
        f"NumPy {minor_version(version('numpy'))}"
    )
    jobs = {
        "kernel_stream": (kernel(1 << 22), compiled),
        "kernel_64_channels": (kernel(64, 1 << 18), compiled),
        "kernel_events": (events(1 << 22), compiled),
        "cycle_true": (cycle_true(1 << 18), compiled),
        "files_to_heights": (files_to_heights(16384), interpreted),
    }
    for name, (job, _) in jobs.items():
        job()  # imports modules and fills caches
        gc.collect()
        gc.freeze()  # or a collection would count the objects of every import
        counter.start_counting()
        job()
        counter.stop_counting(name.encode())
    print(json.dumps({name: toolchain for name, (_, toolchain) in jobs.items()}))


if __name__ == "__main__":
    main()
