"""Doubts about a DUT or its description, which do not change the verdict."""

from collections.abc import Iterator, Sequence

import numpy as np

from deconv48.support.wording import listed
from deconv48.verification.dut.dut import Dut, Output
from deconv48.verification.dut.scenarios import Scenario
from deconv48.verification.scoreboard.scoreboard import Scoreboard


def description_doubts(dut: Dut, played: Sequence[Scenario]) -> Iterator[str]:
    nodes = [output.node for output in dut.outputs]
    unchecked = [node for node in dut.datapath.outputs if node not in nodes]
    if unchecked and not dut.file.output.node:
        yield f"output.data has no port for {listed(unchecked)}, which is not checked"
    for output in dut.outputs:
        bits = output.pin.bits or output.pin.port.bits
        if bits and _needs_no_sign(dut, output, bits, played):
            yield (
                f"{output.pin.port.name} is read as signed, since nothing proves that "
                f"{output.node} is never negative; if the port is unsigned, write "
                f"{output.node}: u{bits} = ..."
            )
    if names := [port.name for port in dut.unmentioned_inputs]:
        yield f"the description does not mention {listed(names)}, which the bench holds at 0"
    if dut.datapath.adc.baseline is None and not dut.takes_baseline:
        yield (
            f"no port is given the baseline, so the DUT is held to a baseline of {dut.baseline}; "
            'if it has such a port, tie that to "baseline"'
        )


def _needs_no_sign(dut: Dut, output: Output, bits: int, played: Sequence[Scenario]) -> bool:
    """Whether a line's words in all that was played fit its port only without a sign."""
    stage = dut.datapath.stage(output.node)
    if output.is_unsigned or not stage.text or bits >= stage.output.format.bits:
        return False
    traces = [Scoreboard(s.case, output.node).expected(burst) for s in played for burst in s.bursts]
    words = np.concatenate([[0], *traces])
    return bool(words.min() >= 0 and words.max() >> bits - 1 == 1)
