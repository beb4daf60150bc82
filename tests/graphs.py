"""Datapaths that no structure builds."""

from hypothesis import reject
from hypothesis import strategies as st

from deconv48.datapath.graph import Datapath, adc_node
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.stages import (
    Accumulator,
    Addend,
    Average,
    Difference,
    Input,
    Overflowed,
    Section,
    WeightedSum,
)
from deconv48.design import Adc
from deconv48.design.devices import DEVICES
from deconv48.fixed import Format, Word
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS


def rejoining_chain(design):
    """Two averages on one branch, a section on another, and a node behind the output."""
    x = Input("x", Word(Format(15)), adc_node(design.adc))
    edge = Difference("edge", Word(Format(16)), x.node, 24)
    fast = Average("fast", Word(Format(17, 1), "half_even"), edge.node, 5)
    slow = Average("slow", Word(Format(18, 2)), fast.node, 12)
    pole = (Coefficient(1, -301, 12),)
    tail = Section("tail", Word(Format(25, 4)), edge.node, (Coefficient(1),), pole, 1, True)
    addends = (
        Addend(slow.node),
        Addend(tail.node, Coefficient(0, 77, 10), age=1),
        Addend(edge.node, Coefficient(0, -3, 3), age=40),
    )
    energy = WeightedSum("energy", Word(Format(20, 2), "half_up", "saturate"), addends)
    slope = Difference("slope", Word(Format(21, 2)), energy.node, 1)
    stages = (x, edge, fast, slow, tail, energy, slope)
    return Datapath(design.adc, design.tables.datapath.device, stages, output="energy")


_coefficients = st.builds(
    Coefficient, st.integers(-1, 1), st.integers(-300, 300), st.integers(0, 12)
) | st.sampled_from([Coefficient(1), Coefficient(-1)])
_poles = st.builds(Coefficient, st.just(0), st.integers(-255, 255), st.just(8))


@st.composite
def _stages(draw, name, nodes):
    source = draw(st.sampled_from([nodes[-1]] * len(nodes) + nodes))
    fraction = source.fraction_bits + draw(st.integers(-3, 3))
    bits = max(2, source.bits + draw(st.integers(-2, 8) | st.integers(6, 9)))
    word = Word(
        Format(min(bits, 44), fraction),
        draw(st.just("floor") | st.sampled_from(ROUNDINGS)),
        draw(st.sampled_from(OVERFLOWS)),
    )
    kinds = [Difference, Average, Accumulator, Section, Section, *[WeightedSum] * 3]
    kind = draw(st.sampled_from([*kinds, Overflowed, Overflowed]))
    if kind is Overflowed:
        watched = draw(st.lists(st.sampled_from(nodes[::-1]), min_size=1, unique=True))
        return Overflowed(name, Word(Format(2)), tuple(node.name for node in watched))
    if kind in (Difference, Average):
        return kind(name, word, source, draw(st.integers(1, 40)))
    if kind is Accumulator:
        coarser = Format(word.format.bits, min(fraction, source.fraction_bits))
        return Accumulator(name, Word(coarser, word.rounding, word.overflow), source)
    if kind is Section and draw(st.booleans()):
        return Section(name, word, source, (Coefficient(1, draw(st.integers(1, 99)), 9),))
    if kind is Section:
        forward, back = (Coefficient(1), draw(_poles)), (draw(_poles),)
        return Section(
            name, word, source, forward, back, draw(st.integers(0, 1)), draw(st.booleans())
        )
    ages = st.integers(0, 2) | st.integers(0, 150)
    others = st.lists(st.builds(Addend, st.sampled_from(nodes), _coefficients, ages), max_size=3)
    addends = [Addend(source), *draw(others)]
    if draw(st.integers(0, 3)) == 0:
        own = WeightedSum(name, word, (addends[0],)).node
        addends.append(Addend(own, draw(_poles), draw(st.integers(1, 3))))
    return WeightedSum(name, word, tuple(addends))


@st.composite
def any_graph(draw):
    """Stages of every kind, each on any earlier nodes, with any node as the output."""
    adc = Adc(draw(st.integers(8, 16)), baseline=draw(st.integers(-9, 9)))
    stages = [
        Input("n0", Word(Format(adc.bits + 1)), adc_node(adc), draw(st.sampled_from([1, -1])))
    ]
    for number in range(1, draw(st.integers(2, 8))):
        stages.append(draw(_stages(f"n{number}", [stage.node for stage in stages])))
    if any(stage.sum_bits > 120 for stage in stages):
        reject()
    output = draw(st.sampled_from(stages[::-1])).name
    return Datapath(adc, draw(st.sampled_from([*DEVICES])), tuple(stages), output=output)
