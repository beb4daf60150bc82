"""Settings and random port values that the tests of the slices share."""

import numpy as np

_REGISTERS = "A B C D AD M INMODE OPMODE ALUMODE CARRYIN CARRYINSEL"
ONLY_P_REGISTERED = {f"{name}REG": 0 for name in _REGISTERS.split()} | {"USE_MULT": "DYNAMIC"}
MULTIPLY, ACCUMULATE, COUNT, EXTENSION = 0b000_01_01, 0b010_01_01, 0b010_00_11, 0b100_10_00
IGNORE_DESIGN_RULES = "ignore:DSP48E.*design rules"


def legal_ports(model, random, cycles):
    """Draw every input, with frequent corners, stalls and resets, but nothing that is refused."""
    count, ports = 20 * cycles, {}
    for name, bits in model._INPUT_BITS.items():
        ports[name] = random.integers(0, 2**bits, count)
        if name.startswith(("CE", "RST")):
            ports[name] = 1 * (random.random(count) < (0.85 if name[0] == "C" else 0.03))
        elif bits >= 18:
            corners = [0, 1, 2**bits - 1, 2 ** (bits - 1), 2 ** (bits - 1) - 1, 2**24 % 2**bits]
            at_corner = random.random(count) < 0.3
            ports[name] = np.where(at_corner, random.choice(corners, count), ports[name])
    legal = np.ones(count, bool)
    for _, broken, _ in model._error_rules(ports):
        legal &= ~broken
    kept = np.resize(np.flatnonzero(legal), cycles)
    return {name: values[kept] for name, values in ports.items()}
