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


def wavedump2(records, channels=1):
    count = struct.pack("<i", channels) * (channels > 1)
    return b"".join(
        struct.pack("<IQIQ", n, 99 * n, event.shape[1], 8) + count + event.astype("<f4").tobytes()
        for n, event in enumerate(records.reshape(-1, channels, records.shape[1]))
    )


def _packed(size, order, fields):
    header = bytearray(size)
    for offset, (kind, *values) in fields.items():
        struct.pack_into(order + kind, header, offset, *values)
    return bytes(header)


def lecroy(records, order="<", gain=1.0, offset=2.0**15, source=1, valid=(0, 0)):
    records = (records - offset) / gain
    times = bytes(16 * len(records) * (len(records) > 1))
    fields = {
        0: ("16s16s2h", b"WAVEDESC", b"LECROY_2_3", 1, order == "<"),
        36: ("7i", 346, 0, 0, len(times), 0, 0, 2 * records.size),
        116: ("i", records.size),
        124: ("2i", *valid),
        144: ("i", len(records)),
        156: ("2f", gain, -offset),
        176: ("f", 1e-9),
        196: ("48s48s", b"V", b"S"),
        344: ("h", source),
    }
    body = _packed(346, order, fields) + times + records.astype(f"{order}i2").tobytes()
    return b"#9%09d" % len(body) + body


def tektronix(records, order="<", gain=1.0, offset=2.0**15, version=3):
    records = (records - offset) / gain
    frames = np.pad(records, [(0, 0), (16, 16)], constant_values=77).astype(f"{order}i2")
    vertical = 166 + 2 * (version > 1)
    time = vertical + 2 * (156 + 4 * (version == 3))
    curve = time + 2 * (132 + 4 * (version == 3)) + 24 + 24
    first, stride = curve + 30 + 54 * (len(records) - 1), frames[0].nbytes
    fields = {
        0: ("H8s", 0x0F0F if order == "<" else 0xF0F0, b":WFM#00%d" % version),
        15: ("Bi", 2, first),
        72: ("I", len(records) - 1),
        122: ("i", 2),
        vertical: ("2dI20s", gain, offset, 0, b"V"),
        time: ("2dI20s", 1e-9, 0, frames.shape[1], b"s"),
        curve + 10: ("5I", 0, 32, stride - 32, stride, stride),
    }
    return _packed(first, order, fields) + frames.tobytes() + bytes(8)


def keysight(records, labels=None, version=b"10"):
    count, body = "Q" if version == b"03" else "I", b""
    for row, label in zip(records, labels or [b"1"] * len(records), strict=True):
        fields = {0: ("4I", 140, 1, 1, len(row)), 32: ("2d2I", 1e-9, 0, 2, 1), 112: ("16s", label)}
        body += _packed(140, "<", fields)
        body += struct.pack(f"<I2H{count}", 8 + struct.calcsize(count), 1, 4, 4 * len(row))
        body += row.astype("<f4").tobytes()
    return b"AG" + version + struct.pack(f"<{count}I", 12 + len(body), len(records)) + body


def column(record, above=""):
    return (above + "".join(f"{value}\n" for value in np.ravel(record))).encode()


def noisy_pulses(records, samples, seed=0):
    """Synthetic pulses of random heights on a baseline of 8200."""
    random, time = np.random.default_rng(seed), np.arange(samples) - samples // 4
    pulses = random.uniform(200, 1200, (records, 1)) * (time >= 0) * np.exp(-time / (4 * samples))
    return np.round(8200 + pulses + random.normal(0, 4, pulses.shape)).astype(int)


QUICK = [wavedump, wavedump_ascii, compass, compass_csv, ila, table, npy, npz]
QUICK += [wavedump2, lecroy, tektronix, keysight]
