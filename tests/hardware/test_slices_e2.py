"""The DSP48E2: equal to the DSP48E1 where they overlap, and the corners of what it adds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deconv48 import DSP48E1, DSP48E2, InputError
from hardware.slice_stimuli import (
    ACCUMULATE,
    COUNT,
    IGNORE_DESIGN_RULES,
    MULTIPLY,
    ONLY_P_REGISTERED,
    legal_ports,
)
from support import examples

W_P, W_RND, W_C = (code << 7 for code in (1, 2, 3))
AB_AND_C, XOR = 0b011_00_11, 0b0100


def plain(**attributes):
    return DSP48E2(**ONLY_P_REGISTERED | attributes)


@st.composite
def e1_slices(draw, multiplies):
    choices = {name: st.sampled_from(legal) for name, (_, legal) in DSP48E1._ATTRIBUTES.items()}
    # Three bits are compared, so that the pattern matches often.
    choices["MASK"] = st.integers(0, 45).map(lambda low: 2**48 - 1 - (7 << low))
    attributes = draw(st.fixed_dictionaries(choices))
    for port in "AB":
        if attributes[f"{port}REG"] < 2 or attributes[f"{port}CASCREG"] == 0:
            del attributes[f"{port}CASCREG"]
    if attributes["AUTORESET_PATDET"] != "NO_RESET":
        del attributes["PREG"], attributes["USE_PATTERN_DETECT"]
    if multiplies:
        attributes |= {"USE_MULT": "DYNAMIC", "USE_SIMD": "ONE48"}
    else:
        attributes |= {"USE_MULT": "NONE", "MREG": 0, "USE_DPORT": "FALSE"}
    return DSP48E1(**attributes)


@pytest.mark.filterwarnings(IGNORE_DESIGN_RULES)
@pytest.mark.parametrize("multiplies", [True, False])
@examples(0.5)
@given(data=st.data(), seed=st.integers(0, 2**32))
def test_equal_to_the_e1_where_they_overlap(multiplies, data, seed):
    e1 = data.draw(e1_slices(multiplies))
    attributes = e1.attributes
    attributes["AMULTSEL"] = "AD" if attributes.pop("USE_DPORT") == "TRUE" else "A"
    ports = legal_ports(e1, np.random.default_rng(seed), 300)
    ports["D"] = ports["D"] % 2**24 - 2**23  # with 24 bits, neither pre-adder wraps
    for name in ("A", "ACIN"):
        ports[name] = ports[name] >> 27 << 27 | (ports[name] % 2**24 - 2**23) % 2**27
    ports["MULTSIGNIN"][:] = 0
    ports["OPMODE"][ports["OPMODE"] >> 4 == 4] = 0  # each extends an accumulator in its own way
    different = {"MULTSIGNOUT"} | (set() if attributes["PREG"] else {"OVERFLOW", "UNDERFLOW"})
    if multiplies:  # the E2 adds a product as two words, so its carries differ
        ports["ALUMODE"] &= 3
        ports["CARRYINSEL"][ports["CARRYINSEL"] == 0b100] = 0
        different |= {"CARRYOUT", "CARRYCASCOUT"}
    expected, found = e1.run(**ports), DSP48E2(**attributes).run(**ports)
    for name in expected.keys() - different:
        assert np.array_equal(found[name], expected[name]), name


def test_the_multiplier_takes_27_bits_of_a():
    a = [-(2**26), 2**26 - 1, 0b101 << 27 | 3]
    products = plain().run(A=a, B=-(2**17), OPMODE=MULTIPLY)["P"]
    assert products.tolist() == [2**43, 2**17 - 2**43, -3 * 2**17]


@pytest.mark.parametrize(
    ("a_select", "b_select", "pre_add", "inmode", "product"),
    [
        ("A", "B", "A", 0b00100, 3 * 5),
        ("AD", "B", "A", 0b00100, (100 + 3) * 5),
        ("AD", "B", "A", 0b01000, -3 * 5),
        ("AD", "B", "B", 0b01100, (100 - 5) * 5),
        ("A", "AD", "B", 0b00100, 3 * (100 + 5)),
        ("A", "AD", "A", 0b00100, 3 * (100 + 3)),
        ("AD", "AD", "A", 0b01100, (100 - 3) ** 2),
        ("AD", "B", "A", 0b00110, 100 * 5),
        ("A", "AD", "B", 0b00110, 3 * 100),
        ("A", "B", "A", 0b00010, 0),
        ("A", "B", "B", 0b00010, 0),
    ],
)
def test_the_pre_adder(a_select, b_select, pre_add, inmode, product):
    dsp = plain(AMULTSEL=a_select, BMULTSEL=b_select, PREADDINSEL=pre_add)
    assert dsp.step(A=3, B=5, D=100, INMODE=inmode, OPMODE=MULTIPLY)["P"] == product


def test_the_pre_adder_wraps_at_27_bits_and_gives_b_18_of_them():
    ports = {"A": 1, "B": 1, "INMODE": 0b00100, "OPMODE": MULTIPLY}
    assert plain(AMULTSEL="AD").step(D=2**26 - 1, **ports)["P"] == -(2**26)
    assert plain(BMULTSEL="AD").step(D=2**17 - 1, **ports)["P"] == -(2**17)


@pytest.mark.parametrize(("use_mult", "carries"), [("DYNAMIC", [1, 1, 0]), ("NONE", [0, 0, 0])])
def test_without_the_multiplier_the_pre_adder_has_no_registers(use_mult, carries):
    dsp = plain(AMULTSEL="AD", DREG=1, ADREG=1, USE_MULT=use_mult)
    assert dsp.run(D=[-1] * 3, INMODE=0b00100, CARRYINSEL=0b110)["P"].tolist() == carries


def test_w_is_a_fourth_addend():
    ports = {"A": [3] * 3, "B": 5, "C": 100, "PCIN": 1000}
    assert plain().run(OPMODE=W_C | ACCUMULATE, **ports)["P"].tolist() == [115, 230, 345]
    assert plain().run(OPMODE=W_P | 0b001_01_01, **ports)["P"].tolist() == [1015, 2030, 3045]
    assert plain(RND=2**48 - 7).run(OPMODE=W_RND | MULTIPLY, **ports)["P"][0] == 15 - 7
    subtracted = plain().run(OPMODE=W_C | 0b001_01_01, ALUMODE=0b0011, CARRYIN=1, **ports)
    assert subtracted["P"][0] == 1000 - (100 + 15 + 1)


@pytest.mark.parametrize(
    ("simd", "p", "carries"),
    [("ONE48", 0, 0b1000), ("TWO24", -(2**24), 0b0010), ("FOUR12", -(2**12), 0b0001)],
)
def test_the_carry_from_w_stops_at_the_end_of_a_lane(simd, p, carries):
    outputs = plain(USE_MULT="NONE", USE_SIMD=simd, RND=1).step(C=-1, OPMODE=W_RND | 0b011_00_00)
    assert (outputs["P"], outputs["CARRYOUT"]) == (p, carries)


@pytest.mark.parametrize(
    ("p", "a", "carries"), [(0, -1, 0), (0, 0, 1), (0, 1, 1), (-1, -1, 1), (-1, 1, 2)]
)
def test_a_product_comes_with_one_carry_more(p, a, carries):
    outputs = plain().step(A=a, B=1, C=p, OPMODE=0b011_01_01)
    assert 2 * outputs["MULTSIGNOUT"] + outputs["CARRYCASCOUT"] == carries


def test_a_cleared_m_register_gives_no_carry():
    outputs = plain(MREG=1).run(A=0, OPMODE=MULTIPLY, RSTM=[0, 1, 0, 0])
    assert outputs["CARRYCASCOUT"].tolist() == [0, 1, 0, 1]


def test_three_words_are_xored_at_once():
    ports = {"B": 0b1111_0000, "C": 0b1100_1100, "PCIN": 0b1010_1010}
    assert plain().step(OPMODE=0b001_11_11, ALUMODE=XOR, **ports)["P"] == 0b1001_0110


def test_each_bit_reaches_its_pins_of_the_wide_xor():
    def pins(**attributes):
        ports = {"C": 1 << np.arange(48), "OPMODE": AB_AND_C, "ALUMODE": XOR}
        return plain(**attributes).run(**ports)["XOROUT"].tolist()

    assert pins(USE_WIDEXOR=True, XORSIMD="XOR12") == [1 << bit // 6 for bit in range(48)]
    wide = [0b0000_1011] * 12 + [0b0000_1110] * 12 + [0b0011_1000] * 12
    assert pins(USE_WIDEXOR=True) == wide + [0b0110_1000] * 6 + [0b1110_1000] * 6
    assert pins() == [0] * 48


def test_the_wide_xor_covers_96_bits_and_is_registered_with_p():
    a, b, c = np.random.default_rng(0).integers([2**30, 2**18, 2**48], size=(200, 3)).T
    dsp = plain(USE_WIDEXOR=True)
    pins = dsp.run(A=a, B=b, C=c, OPMODE=AB_AND_C, ALUMODE=XOR)["XOROUT"]
    ones = [sum(int(word).bit_count() for word in row) for row in zip(a, b, c, strict=True)]
    assert np.array_equal(pins >> 3 & 1, np.array(ones) % 2)
    held = dsp.run(A=0, B=0, C=[1, 0, 1], CEP=[1, 0, 1], RSTP=[0, 0, 1])["XOROUT"]
    assert held.tolist() == [0b1011, 0b1011, 0]


@pytest.mark.parametrize(
    ("priority", "counts"), [("RESET", [1, 2, 0, 0, 1]), ("CEP", [1, 2, 2, 2, 0])]
)
def test_the_automatic_reset_waits_for_cep_if_told_to(priority, counts):
    counter = plain(AUTORESET_PATDET="RESET_MATCH", AUTORESET_PRIORITY=priority, PATTERN=2, MASK=0)
    assert counter.run(B=1, OPMODE=COUNT, CEP=[1, 1, 0, 0, 1])["P"].tolist() == counts


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: DSP48E2(USE_DPORT=True), "DSP48E2 has no attribute USE_DPORT"),
        (lambda: DSP48E2(RND=2**48), "RND"),
        (lambda: DSP48E2(AREG=0, ACASCREG=1), "DSP48E2: ACASCREG"),
        (lambda: DSP48E2().step(D=2**27), "D has 27 bits"),
        (lambda: DSP48E2(PREG=0).step(OPMODE=W_P), "OPMODE = 010000000 .* needs PREG"),
        (lambda: DSP48E2().step(OPMODE=W_C | 0b100_10_00), "only as 001001000"),
        (lambda: DSP48E2().step(OPMODE=MULTIPLY, ALUMODE=XOR), "takes no product"),
    ],
)
def test_illegal_settings_are_refused_by_name(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
