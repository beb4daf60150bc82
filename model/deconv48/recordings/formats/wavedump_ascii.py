"""CAEN WaveDump's ASCII files: each event has lines of ``Key: value``, then a sample a line."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from deconv48.recordings.events import channel_key, events_of, recording_of_events, rounded_to_codes
from deconv48.recordings.recording import MAX_EVENT_SAMPLES, ReadOptions, Recording, cut_off
from deconv48.recordings.storage import spool
from deconv48.support.errors import InputError
from deconv48.support.textfile import read_lines

_KEY = re.compile(r'"?\s*([a-z][a-z ()]*?)\s*:\s*([^\s",;]*)', re.IGNORECASE)
_FIRST_NAMED_CHANNEL = 1 << 16  # channels with a name, such as the 742's TR_0_0, count from here


@dataclass
class _Event:
    line: int
    length: int  # as stated
    board: int = 0
    channel: int = 0
    samples: list[float] = field(default_factory=list)

    def set_key(self, key: str, value: str, channel_numbers: dict[str, int]) -> None:
        if self.samples:
            raise ValueError("a key among the samples")
        if key == "boardid":
            self.board = int(value)
        elif key == "channel" and re.fullmatch(r"[A-Za-z]\w*", value):
            number = _FIRST_NAMED_CHANNEL + len(channel_numbers)
            self.channel = channel_numbers.setdefault(value, number)
        elif key == "channel":
            self.channel = int(value)


def matches(lines: Sequence[str]) -> bool:
    """Some oscilloscopes state a record length too, but none numbers its events."""
    return any(map(_starts_event, lines)) and any("event number" in line.lower() for line in lines)


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    samples, parser = spool(files), _Parser(path)
    found = []
    for event in parser.whole_events():
        found.append((samples.tell(), event.length, channel_key(event.board, event.channel)))
        samples.write(np.array(event.samples).tobytes())
    named = {number: name for name, number in parser.channel_numbers.items()}
    events = events_of(found, cut_off(path, len(found)) if parser.is_cut_off else (), named)
    dtype = np.dtype(float)
    return rounded_to_codes(
        recording_of_events(path, "wavedump-ascii", samples, dtype, events, options.channel)
    )


@dataclass
class _Parser:
    path: Path
    channel_numbers: dict[str, int] = field(default_factory=dict)
    is_cut_off: bool = True

    def whole_events(self) -> Iterator[_Event]:
        path, event, damaged = self.path, None, ""
        for number, line in read_lines(path):
            if not (text := line.strip(' \t",;')):
                continue
            if damaged:  # only the very last line may be broken off
                raise InputError(f"{path}, {damaged} is no sample; mend the line")
            try:
                if event and not text[0].isalpha():
                    event.samples.append(float(text))
                elif _starts_event(text):
                    if event:
                        yield _whole(path, event)
                        event = None  # in case the next one's length is broken off
                    event = _new_event(path, number, text)
                elif event:
                    event.set_key(*_key_and_value(text), self.channel_numbers)
            except InputError:
                raise
            except ValueError:
                damaged = f"line {number}: {text[:40]!r}"
        if event and len(event.samples) >= event.length:
            yield _whole(path, event)
            self.is_cut_off = bool(damaged)


def _new_event(path: Path, line: int, text: str) -> _Event:
    length = int(_key_and_value(text)[1])
    if length > MAX_EVENT_SAMPLES:
        raise InputError(f"{path}, line {line}: the limit is {MAX_EVENT_SAMPLES} samples")
    return _Event(line, length)


def _whole(path: Path, event: _Event) -> _Event:
    if len(event.samples) != event.length:
        raise InputError(
            f"{path}, line {event.line}: the event has {len(event.samples)} samples, "
            f"not {event.length}; mend or remove it"
        )
    return event


def _starts_event(line: str) -> bool:
    return bool((key := _KEY.match(line)) and key[1].lower() == "record length")


def _key_and_value(text: str) -> tuple[str, str]:
    if not (key := _KEY.match(text)):
        raise ValueError("no key")
    return key[1].lower(), key[2]
