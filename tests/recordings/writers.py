"""Small files in each format, written from its description."""

import io
import struct

import h5py
import numpy as np
from scipy.io import savemat


def wavedump(records, channel=3):
    return b"".join(
        struct.pack("<6I", 24 + 2 * len(row), 31, 0, channel, n, 1000 * n)
        + row.astype("<u2").tobytes()
        for n, row in enumerate(records)
    )


def wavedump_ascii(records):
    header = "Record Length: {}\nBoardID: 31\nChannel: 0\nEvent Number: {}\nPattern: 0x0000\n"
    header += "Trigger Time Stamp: 5\nDC offset (DAC): 0x7FFF\n"
    events = (
        header.format(len(row), n) + "".join(f"{v}\n" for v in row) for n, row in enumerate(records)
    )
    return "".join(events).encode()


def compass(records, fields=0xD, channels=None):
    data = struct.pack("<H", 0xCAE0 | fields)
    for n, row in enumerate(records):
        data += struct.pack("<HHQ", 0, channels[n] if channels else 1, n)
        data += b"\1\1" * (fields & 1) + bytes(8 * (fields >> 1 & 1)) + b"\2\2" * (fields >> 2 & 1)
        data += struct.pack("<IBI", 0x4000, 1, len(row)) + row.astype("<u2").tobytes()
    return data


def compass_csv(records):
    header = "BOARD;CHANNEL;TIMETAG;ENERGY;ENERGYSHORT;FLAGS;PROBE_CODE;SAMPLES\n"
    return (
        header + "".join(f"0;4;9;1;1;0x4000;1;{';'.join(map(str, row))}\n" for row in records)
    ).encode()


def ila(records):
    names = ",".join(f"top/adc{k}[15:0]" for k in range(len(records)))
    lines = [
        f"Sample in Buffer,Sample in Window,TRIGGER,{names}",
        "Radix - UNSIGNED,UNSIGNED,UNSIGNED" + ",HEX" * len(records),
    ]
    lines += [f"{n},{n},0," + ",".join(f"{v:04x}" for v in row) for n, row in enumerate(records.T)]
    return "\n".join(lines).encode()


def table(records):
    lines = ["Time (ns)," + ",".join(f"CH{k + 1}" for k in range(len(records)))]
    return "\n".join(
        lines + [f"{4 * n}," + ",".join(map(str, row)) for n, row in enumerate(records.T)]
    ).encode()


def _in_memory(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def npy(records):
    return _in_memory(lambda file: np.save(file, records))


def npz(records):
    return _in_memory(lambda file: np.savez_compressed(file, records))


def matlab(records, **others):
    return _in_memory(lambda file: savemat(file, {"A": records.T, **others}))


def lh5(records):
    def write(file):
        with h5py.File(file, "w") as root:
            root["geds/raw/waveform/values"] = records
            root["geds/raw/waveform/dt"] = np.full(len(records), 16.0)
            root["geds/raw/waveform/dt"].attrs["units"] = "ns"

    return _in_memory(write)


QUICK = [wavedump, wavedump_ascii, compass, compass_csv, ila, table, npy, npz]
