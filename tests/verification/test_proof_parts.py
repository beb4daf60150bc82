"""The parts that a proof trusts, each against something that shares no code with it."""

import operator
import random
import subprocess
import time

from hypothesis import given, settings
from hypothesis import strategies as st

import deconv48
from deconv48.verification.formal.circuit import Frame, Inputs, State
from deconv48.verification.formal.equations import Equations, Specification
from deconv48.verification.formal.logic import Logic, constant, resized, unsigned, value_of
from deconv48.verification.formal.reading import read_module
from support import THOROUGH, any_codes, any_design, needs, needs_bitwuzla


@settings(max_examples=1000 if THOROUGH else 15)
@given(any_design(), st.data())
def test_the_equations_are_the_reference(design, data):
    datapath, chance = deconv48.quantise(design), data.draw(st.randoms(use_true_random=True))
    adc, baseline = datapath.adc, chance.randint(datapath.adc.minimum, datapath.adc.maximum)
    specification = Specification(Equations(Logic(), datapath))
    reference, outputs = deconv48.Reference(datapath, baseline), [0] * datapath.latency_cycles
    for code in data.draw(any_codes(design, longest=120)).tolist():
        rst, ce = chance.random() < 0.01, chance.random() < 0.9
        specification.clock(int(rst), int(ce), *(constant(c, adc.bits) for c in (code, baseline)))
        if rst:
            reference.reset()
            outputs = [0] * len(outputs)
        elif ce:
            outputs = [*outputs[1:], reference.step(code)]
        assert value_of(specification.output) == outputs[0]


def evaluated(logic, chance):
    """Gives each node's value for random free bits."""
    values = []
    for operation, inputs, numbers in logic.nodes:
        given = [values[number] for number in inputs]
        if operation == "constant":
            value = numbers[0]
        elif operation == "free":
            value = chance.getrandbits(1)
        elif operation == "not":
            value = 1 - given[0]
        elif operation == "mux":
            value = given[2 - given[0]]
        elif operation == "word":
            value = value_of(tuple(given))
        elif operation == "sum":
            value = sum(map(operator.mul, given, numbers[1:]))
        elif operation == "bit":
            value = given[0] >> numbers[0] & 1
        else:
            value = getattr(operator, f"__{operation}__")(*given)
        values.append(value)
    return values


def random_words(logic, chance):
    words = [logic.free(chance.randint(1, 7)) for _ in range(3)] + [constant(chance.randint(-9, 9))]
    sums = []
    for _ in range(12):
        a, b = chance.choices(words, k=2)
        terms = [(chance.randint(-12, 12), a), (chance.choice([1, -1, 4, 0]), b)]
        sums.append((logic.sum(*terms), terms))
        gate = chance.choice([logic.both, logic.either, logic.differ, logic.implies])
        others = [unsigned(a), a[len(a) // 2 :], resized(a, chance.randint(1, 9)), a + b]
        others += [tuple(map(gate, a, b)), logic.mux(a[0], a, b)]
        words += [sums[-1][0], chance.choice(others)]
    return words, sums


@given(st.randoms(use_true_random=True))
def test_sums_are_exact_and_cancelling_keeps_the_value(chance):
    logic = Logic()
    words, sums = random_words(logic, chance)
    values = evaluated(logic, chance)

    def number(word):
        return value_of(tuple(values[bit] for bit in word))

    for word, terms in sums:
        assert number(word) == sum(weight * number(term) for weight, term in terms)
    for a, b in zip(words, chance.sample(words, len(words)), strict=True):
        bits = chance.randint(1, 20)
        left = sum(values[bit] * weight for bit, weight in logic.remainder(a, b, bits, {}).items())
        assert (number(a) - number(b) - left) % 2**bits == 0


@settings(max_examples=500 if THOROUGH else 15)
@given(st.randoms(use_true_random=True))
@needs_bitwuzla
def test_the_solver_computes_what_the_nodes_mean(chance):
    from deconv48.verification.formal import solver as solving

    logic = Logic()
    words, _ = random_words(logic, chance)
    values, solver = evaluated(logic, chance), solving.Solver(logic, time.monotonic() + 600)
    expected = [tuple(values[bit] for bit in word) for word in words]
    for word, value in zip(words[:3], expected, strict=False):
        solver.assume_equal(word, value)
    assert solver.example(1, words) == expected
    assert solver.always_equal(words[-2], expected[-2])
    assert not solver.always_equal(words[-2], (1 - expected[-2][0], *expected[-2][1:]))


def expressions():
    operands = ["adc", "$signed(adc)", "$signed(adc[2:0])"]
    for a in operands:
        yield from (f"{sign}{a}" for sign in ["+", "-", "~", "!", "&", "|", "^", "~^"])
        yield from (f"{a} {shift} {n}" for shift in ["<<", ">>", "<<<", ">>>"] for n in (2, 13))
        yield from (f"{a} * {weight}" for weight in ("-4'sd5", "4'd11"))
        yield f"ce ? {a} : $signed(baseline[1:0])"
        for b in ("baseline[3:0]", "$signed(baseline)"):
            signs = "+ - & | ^ ~^ && || == != === !== < <= > >="
            yield from (f"{a} {sign} {b}" for sign in signs.split(" "))


@needs("yosys", "iverilog")
def test_cells_compute_what_icarus_does(tmp_path):
    wires = [(bits, text) for text in expressions() for bits in (4, 11)]
    chance = random.Random(0)
    inputs = [(n % 2, chance.getrandbits(6), chance.getrandbits(6)) for n in range(20)]
    inputs += [(0, a, b) for a in (0, 1, 32, 63) for b in (0, 1, 32, 63)]
    (tmp_path / "top.v").write_text(
        "module top (input clk, rst, ce, input [5:0] adc, baseline);\n"
        + "".join(f"wire [{bits - 1}:0] w{n} = {text};\n" for n, (bits, text) in enumerate(wires))
        + "endmodule\n"
    )
    shown = "".join(f'$display("%0d", top.w{n});' for n in range(len(wires)))
    (tmp_path / "bench.v").write_text(
        "module bench; reg ce; reg [5:0] a, b; top top (1'b0, 1'b0, ce, a, b); initial begin\n"
        + "".join(f"ce = {ce}; a = {a}; b = {b}; #1 {shown}\n" for ce, a, b in inputs)
        + "end endmodule\n"
    )
    subprocess.run(["iverilog", "-o", "sim", "top.v", "bench.v"], cwd=tmp_path, check=True)
    simulated = iter(subprocess.check_output(["vvp", tmp_path / "sim"]).split())
    logic, module = Logic(), read_module([tmp_path / "top.v"], "", "top", time.monotonic() + 600)
    for ce, a, b in inputs:
        ports = Inputs((0,), (ce,), constant(a, 6), constant(b, 6))
        frame = Frame(logic, module, State.free(logic, module), ports)
        for n, wire in enumerate(wires):
            assert value_of(unsigned(frame.net(f"w{n}"))) == int(next(simulated)), (wire, a, b)
