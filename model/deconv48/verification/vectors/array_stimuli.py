"""The cases of an array's vector set. No two channels carry the same signal."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from deconv48.datapath import quantise
from deconv48.datapath.array.channels import rounded_integers
from deconv48.datapath.array.shared import AVERAGE, BASELINE, INVERT, WINDOW, Values
from deconv48.datapath.array.spread import corners
from deconv48.datapath.codes import baselines
from deconv48.datapath.structures.event_stage import settings_of
from deconv48.hardware.array.events import QUEUE_DEPTH, clocks_to_leave
from deconv48.hardware.array.register_map import COMMIT, WORD_BITS
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.aimed import aimed_codes
from deconv48.verification.vectors.array_driver import STEADY, Access, ArrayScript, Flags
from deconv48.verification.vectors.event_cases import event_codes
from deconv48.verification.vectors.stimuli import LONG_PAUSE, synthetic_stimuli

# Of the cases for one channel. Ties come first, since they are made for a filter at rest.
_SIGNALS = ("ties", "paper_pulses", "pile_up", "impulse", "steps", "rise_time", "rails", "noise")
_CLOCKS_FOR_AN_ACCESS = {"write_port": 1, "axi_lite": 5}
_LEAST_LOADS = 8
_AIMED_LEAD = 8
_SAMPLES_TO_OVERFLOW = 256
_EVENT_CHANNELS = 4
_MOST_WORDS_TO_FILL = 1 << 21
LONGEST_RECORDING = 1 << 12


def array_scripts(
    array: QuantisedArray, seed: int, recorded: Excerpt | None, names: Container[str] | None
) -> Iterator[tuple[str, str, ArrayScript]]:
    """Yield each case's name, description and script."""
    for number, (name, (description, make)) in enumerate(_CASES.items()):
        if (names is None or name in names) and _suits(name, array):
            maker = ScriptMaker(array, seed, PortableRandom(seed, number))
            yield name, f"Synthetic: {description}.", make(maker)
    if recorded:
        maker = ScriptMaker(array, seed, PortableRandom(seed))
        description = f"Records of {recorded.label}, one in each channel."
        yield "recording", description, maker.recording(recorded)


def _suits(name: str, array: QuantisedArray) -> bool:
    if name == "reload":
        return array.spec.layout.loadable
    if name == "events":
        return bool(array.nominal.trigger)
    if name == "full_queue":
        return bool(array.nominal.trigger) and _can_fill_queues(array)
    return True


def _bursts_to_fill(array: QuantisedArray) -> int:
    """Return how often each channel has to fire, for the first group to drop some events."""
    layout = array.spec.layout
    in_first_group = min(layout.interleave, layout.channels)
    return -(-QUEUE_DEPTH // in_first_group) - (-QUEUE_DEPTH // layout.channels) + 2


def _burst_period(array: QuantisedArray) -> int:
    """Return the samples after which each channel can give another event."""
    triggers = (design.trigger for design in array.channels)
    return max(own.pick_off + 3 * own.fast_length + 2 for own in triggers if own)


def _can_fill_queues(array: QuantisedArray) -> bool:
    layout = array.spec.layout
    samples = _bursts_to_fill(array) * _burst_period(array)
    return samples * layout.groups * layout.interleave <= _MOST_WORDS_TO_FILL


class ScriptMaker:
    """Makes the script of one case. Its first methods are the cases."""

    def __init__(self, array: QuantisedArray, seed: int, random: PortableRandom) -> None:
        self.array, self.seed, self.random = array, seed, random
        self.spec, self.latency = array.spec, array.circuit.latency_cycles
        self.layout, self.widest = self.spec.layout, self.spec.shared.widest
        self.span = (self.widest.window + self.widest.average + 32) * self.layout.interleave
        self.accesses: list[Access] = []
        self.clock = 1  # at which the bus is likely to be free

    def signals(self) -> ArrayScript:
        """Beyond the first channels, the same cases come again with a code of noise."""
        rows, count = [], self.layout.channels
        for k, design in enumerate(self.array.channels):
            names = _SIGNALS[k::count] or _SIGNALS[1:][k % (len(_SIGNALS) - 1) :][:1]
            cases = synthetic_stimuli(design.without_trigger(), self.seed, names)
            made = {case.name: case.codes for case in cases}
            rows.append(np.concatenate([made[name] for name in names]))
        codes = np.array([np.resize(row, max(map(len, rows))) for row in rows])
        again = codes[len(_SIGNALS) :]
        again += self.random.integers(-1, 1, again.size).reshape(again.shape)
        return self.script(self.clipped(codes), codes.shape[1] * self.layout.interleave)

    def stalls(self) -> ArrayScript:
        self.load_some(self.few_channels())
        clocks = self.clock + 3 * self.span
        offers, receives = self.chances(0.75, clocks), self.chances(0.7, clocks)
        offers[clocks // 3 :][:40], receives[clocks // 2 :][:40] = False, False
        offers[clocks // 2 :][:120], receives[clocks // 2 + 40 :][:80] = True, True
        strays = self.chances(0.02, clocks) & (np.arange(clocks) > clocks * 2 // 3)
        flags = {"offers": offers, "receives": receives, "strays": strays}
        return self.script(self.busy(), clocks, takes_events=receives[::-1], **flags)

    def reset(self) -> ArrayScript:
        resets: list[int] = []
        for _ in range(2):
            self.load_some(self.few_channels()[:2])
            resets.append(self.clock + self.span // 2 + self.latency + len(resets))
            self.clock = resets[-1] - 3
            self.load_some([0])  # the reset cuts this off, and so its commit takes zeros
            self.clock += 8
        clocks = self.clock + self.span + self.latency
        offers, receives = self.chances(0.9, clocks), self.chances(0.9, clocks)
        is_reset = np.zeros(clocks, bool)
        offers[resets], is_reset[resets] = (True, False), True
        receives[resets[0] - 6 : resets[0] + 1] = False
        return self.script(self.busy(), clocks, offers=offers, receives=receives, resets=is_reset)

    def overflow(self) -> ArrayScript:
        """Every third channel stays quiet, and so its flag stays low."""
        designs, count = (
            [own.without_trigger() for own in self.array.channels],
            self.layout.channels,
        )
        if not self.layout.loadable:
            rows = [next(synthetic_stimuli(own, self.seed, ["overflow"])).codes for own in designs]
            codes = np.array([np.resize(row, max(map(len, rows))) for row in rows])
            codes[1::3] = self.busy(codes.shape[1])[1::3]
            return self.script(codes, codes.shape[1] * self.layout.interleave)
        adc, loud = self.widest.adc, [k for k in range(count) if k % 3 != 1]
        codes = self.busy()
        high = np.cumsum(self.random.integers(0, 39, codes.size) == 0).reshape(codes.shape) % 2
        ends = adc.maximum, adc.minimum
        if self.widest.has_trigger:  # no event would show the flag while the codes are on a rail
            ends = self.array.nominal.rails[1] - 1, self.array.nominal.rails[0] + 1
        codes[loud] = np.where(high, *ends)[loud]
        for _ in range(-(-_LEAST_LOADS // len(loud))):
            for channel in loud:
                self.load(channel, self.extreme() | self.trigger())
            self.clock += max(self.span // 2, _SAMPLES_TO_OVERFLOW * self.layout.interleave)
            self.read_all()
        self.load_some(loud[::4])  # which clears their flags
        return self.script(codes, self.clock + self.span // 2)

    def reload(self) -> ArrayScript:
        count, registers = self.layout.channels, self.spec.registers
        self.load_some([count - 1])
        quiet = self.clock  # a channel can be loaded before any sample comes
        self.clock += self.span // 2
        self.load_some(
            list(range(count)) * -(-_LEAST_LOADS // count), pause=self.span // max(count, 4)
        )
        self.read_all()
        # Half a set, with commits that do not count: for no channel, and of part of a word.
        staged = registers.writes(0, self.amplifier())
        for write in staged[: len(staged) // 2]:
            self.access(write.address, write.data)
        for data in (count, 1 << WORD_BITS - 1, 1 << (count - 1).bit_length() + 1):
            self.access(COMMIT, data)
        self.accesses.append(Access(self.clock, COMMIT, 0, strobes=0x3))
        self.access(registers.registers[1].address, 0)
        self.clock += self.span // 2
        for write in staged[len(staged) // 2 :]:
            self.access(write.address, write.data)
        # Commits as fast as they go, through all of a channel's banks.
        for _ in range(2 * self.latency):
            write = registers.writes(0, self.amplifier())[-2]
            self.access(write.address, write.data)
            self.access(COMMIT, 0)
        clocks = self.clock + self.span + self.latency
        return self.script(self.busy(), clocks, offers=np.arange(clocks) >= quiet)

    def long_pauses(self) -> ArrayScript:
        """The source pauses within a round of time slots. Then the receiver lets the queue fill."""
        run = self.span // 8 + self.latency
        first = run - run % self.layout.interleave + 2
        second = first + LONG_PAUSE + self.latency + 8
        has_receiver = self.layout.interface == "axi_stream"
        clocks = (second + LONG_PAUSE if has_receiver else second) + run
        offers, receives = np.ones((2, clocks), bool)
        offers[first:][:LONG_PAUSE], receives[second:][:LONG_PAUSE] = False, False
        adc, shape = self.widest.adc, (self.layout.channels, self.span)
        noise = self.random.integers(adc.minimum // 64, adc.maximum // 64, shape[0] * shape[1])
        codes = self.clipped(self.busy(self.span) + noise.reshape(shape))
        return self.script(codes, clocks, offers=offers, receives=receives)

    def aimed(self) -> ArrayScript:
        """Words are fullest with a baseline on a rail, and with the longest shaper."""
        shared, adc, count = self.spec.shared, self.widest.adc, self.layout.channels
        settings = [dict(self.spec.settings_of(channel)) for channel in range(count)]
        rests = [synthetic.resting_code(design) for design in self.array.channels]
        longest = {s.name: s.maximum for s in shared.settings if s.name in (WINDOW, AVERAGE)}
        loaded = range(count)[-2:] if self.layout.loadable else range(0)
        for channel, rail in zip(loaded, (adc.minimum, adc.maximum), strict=False):
            settings[channel] |= longest | {BASELINE: rail, INVERT: 0}
            rests[channel] = rail
            self.load(channel, settings[channel])
        if not self.layout.loadable:  # and so the baselines come through a port
            rests = [(adc.minimum, adc.maximum, rest)[k % 3] for k, rest in enumerate(rests)]

        search, rows = cache(aimed_codes), []
        for channel, rest in enumerate(rests):
            codes = search(
                shared.without_trigger.datapath(settings[channel]), rest, _AIMED_LEAD
            ).codes
            rows.append(np.append(np.full(channel, rest), codes))  # so that no two are alike
        # The output's ends come first, so the longest shaper can do with the start of its codes.
        two_spans = 2 * self.span // self.layout.interleave
        lengths = [len(row) for channel, row in enumerate(rows) if channel not in loaded]
        samples = max([*lengths, *(min(len(rows[k]), two_spans + k) for k in loaded)])
        padded = [np.pad(row, (0, samples), "edge")[:samples] for row in rows]
        quiet = 2 * self.clock
        clocks = quiet + samples * self.layout.interleave
        script = self.script(np.array(padded), clocks, offers=np.arange(clocks) >= quiet)
        return replace(script, baselines=rests)

    def events(self) -> ArrayScript:
        """The first channels play the case of the event stage, and the others get pulses."""
        designs = self.array.channels
        rows = [event_codes(own, self.seed + k) for k, own in enumerate(designs[:_EVENT_CHANNELS])]
        samples = max(map(len, rows))
        codes = np.array([np.resize(row, samples) for row in self.busy(4096, spacing=512)])
        for channel, row in enumerate(rows):
            codes[channel] = np.resize(row, samples)
        clocks = samples * self.layout.interleave
        return self.script(codes, clocks, takes_events=self.chances(0.7, clocks))

    def full_queue(self) -> ArrayScript:
        """All channels fire at once, again and again, while the receiver of events changes."""
        layout, period = self.layout, _burst_period(self.array)
        burst = period * layout.interleave
        fill, drain = _bursts_to_fill(self.array) * burst, QUEUE_DEPTH * (layout.groups + 1)
        phases = [  # of the source of samples, and of the receiver of events
            (True, np.ones(3 * burst + self.latency, bool)),
            (True, np.zeros(fill, bool)),
            (True, self.chances(0.5 * layout.channels / burst, 3 * burst)),  # too slow
            (False, self.chances(0.8, 2 * drain)),
            (True, np.ones(2 * burst, bool)),
            (True, np.zeros(2 * burst, bool)),  # up to a reset
            (True, np.ones(2 * burst + self.latency, bool)),
        ]
        takes_events = np.concatenate([takes for _, takes in phases])
        offers = np.concatenate([np.full(len(takes), flows) for flows, takes in phases])
        resets = np.arange(len(offers)) == len(offers) - len(phases[-1][1])
        self.clock = len(phases[0][1]) + fill
        if layout.loadable:  # the commit comes while the channel's events are being dropped
            self.load(0, self.spec.settings_of(0))
            self.read_all()
        codes = self.bursts(period, 8)
        return self.script(
            codes, len(offers), offers=offers, resets=resets, takes_events=takes_events
        )

    def recording(self, recorded: Excerpt) -> ArrayScript:
        rows = np.arange(self.layout.channels) % len(recorded.codes)
        codes = recorded.codes[rows, :LONGEST_RECORDING].astype(np.int64)
        script = self.script(codes, codes.shape[1] * self.layout.interleave)
        return replace(script, baselines=baselines(codes, self.array.nominal.adc).tolist())

    def script(self, codes: Codes, clocks: int, **flags: Flags) -> ArrayScript:
        """Start with a reset, and end with the clocks that bring the last results out."""
        more = self.latency + 4
        if self.widest.has_trigger:
            more += clocks_to_leave(self.layout)
        whole = {
            name: np.concatenate([flags.get(name, np.full(clocks, value)), np.full(more, value)])
            for name, value in STEADY.items()
        }
        whole["resets"][0] = True
        rests = [synthetic.resting_code(design) for design in self.array.channels]
        return ArrayScript(codes, rests, accesses=self.accesses, beats=None, **whole)

    def busy(self, samples: int = 1024, spacing: int = 128) -> Codes:
        """Return pulses of random heights at random times, with noise."""
        rows = []
        for design in self.array.channels:
            small, middling, _ = synthetic.typical_heights(design)
            starts = self.random.arrivals(1 / spacing, samples).tolist()
            heights = self.random.integers(small, middling, len(starts)).tolist()
            charge = synthetic.charge(samples, zip(starts, heights, strict=True))
            rows.append(synthetic.record(design, charge, max(small / 20, 2), self.random))
        return np.array(rows)

    def bursts(self, period: int, count: int) -> Codes:
        """Return square pulses in all channels at once, which trigger whatever the amplifier."""
        rows = []
        for design in self.array.channels:
            threshold = settings_of(quantise(design))["threshold"]
            assert design.trigger
            length = design.trigger.fast_length
            heights = self.random.integers(1, 2 + threshold // length, count) + threshold // length
            signal = np.zeros((count, period), np.int64)
            signal[:, 1 : 1 + length] = design.polarity * heights[:, None]
            # A code on a rail would hold the event back.
            low, high = design.rails[0] + 1, design.rails[1] - 1
            rest = np.clip(synthetic.resting_code(design), low - signal.min(), high - signal.max())
            rows.append(self.clipped(rest + signal.ravel()))
        return np.array(rows)

    def amplifier(self) -> dict[str, int]:
        """Return settings from within the spread, with any shaper, baseline and polarity."""
        shared, nominal = self.spec.shared, self.array.nominal
        values = {s.name: self.random.between(s.minimum, s.maximum) for s in shared.settings}
        for setting in shared.settings:
            if known := [end[setting.name] for end in self.spread_ends if setting.name in end]:
                low = max(min(known) - 3, setting.minimum)
                values[setting.name] = self.random.between(
                    low, min(max(known) + 3, setting.maximum)
                )
            elif setting.name in (WINDOW, AVERAGE) and not self.random.between(0, 3):
                values[setting.name] = setting.maximum if self.random.between(0, 1) else 0
            elif setting.name == BASELINE:
                near = synthetic.resting_code(nominal) + self.random.between(-100, 100)
                values[BASELINE] = int(self.clipped(np.array(near)))
        return values | self.trigger()

    def trigger(self) -> dict[str, int]:
        """Return most of the event stage's settings, at values that are likely to give events."""
        values = {}
        for setting in self.spec.shared.trigger_settings:
            if self.random.between(0, 7):
                usual = self.spec.settings_of(0)[setting.name]
                values[setting.name] = self.random.between(
                    usual // 8, min(usual + 3, setting.maximum)
                )
        return values

    @cached_property
    def spread_ends(self) -> list[Values]:
        nominal = self.array.nominal.without_trigger()
        designs = nominal, *corners(nominal, self.layout.spread).values()
        return [rounded_integers(self.spec.shared, design) for design in designs]

    def extreme(self) -> dict[str, int]:
        """Return settings at the ends of their words. The top makes a recursion unstable."""
        settings = self.spec.shared.settings
        return {
            own.name: own.maximum if self.random.between(0, 2) else own.minimum for own in settings
        }

    def few_channels(self) -> list[int]:
        last = self.layout.channels - 1
        return [last, 0, self.random.between(0, last), self.random.between(0, last)]

    def load_some(self, channels: Sequence[int], pause: int = 0) -> None:
        for channel in channels if self.layout.loadable else ():
            self.load(channel, self.amplifier())
            self.clock += pause + self.random.between(0, self.layout.interleave)

    def load(self, channel: int, values: Values) -> None:
        for write in self.spec.registers.writes(channel, values):
            self.access(write.address, write.data)

    def read_all(self) -> None:
        """Read each register, and the address behind the last."""
        registers = self.spec.registers
        for register in registers.registers:
            self.access(register.address)
        self.access((registers.registers[-1].address + 4) % (1 << registers.address_bits))

    def access(self, address: int, data: int | None = None) -> None:
        self.accesses.append(Access(self.clock, address, data))
        self.clock += _CLOCKS_FOR_AN_ACCESS[self.layout.bus or "write_port"]

    def chances(self, share: float, clocks: int) -> Flags:
        return self.random.integers(0, 999, clocks) < 1000 * share

    def clipped(self, codes: Codes) -> Codes:
        return np.clip(codes, self.widest.adc.minimum, self.widest.adc.maximum)


# A case's place in this table seeds it, so new ones go at the end.
_CASES = {
    "signals": (
        "ties, pulses, steps, rails and noise, dealt out to the channels",
        ScriptMaker.signals,
    ),
    "stalls": ("pulses, while the source and the receiver pause at random", ScriptMaker.stalls),
    "reset": ("pulses, cut off by resets", ScriptMaker.reset),
    "overflow": (
        "the rails beside quiet channels, to raise the overflow flags",
        ScriptMaker.overflow,
    ),
    "reload": ("each channel gets another amplifier and shaper in mid-stream", ScriptMaker.reload),
    "long_pauses": (
        f"noisy pulses, while the source and then any receiver pause for {LONG_PAUSE} clocks",
        ScriptMaker.long_pauses,
    ),
    "aimed": ("each node's worst inputs, with some baselines on the rails", ScriptMaker.aimed),
    "events": ("pulses at each limit of the trigger, and an overload", ScriptMaker.events),
    "full_queue": (
        "all channels fire at once, while the receiver of events stalls until some are dropped",
        ScriptMaker.full_queue,
    ),
}
