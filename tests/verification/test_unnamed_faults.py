"""A DUT whose fault has no name gets facts, and only the advice that they earn."""

import pytest

import deconv48
from equation_designs import equation_design
from support import needs

pytestmark = needs("iverilog")

# The sum's low ten bits lose a carry that would run through all of them.
LOST_CARRY = "s + x - ((s[9:0] ^ x[9:0]) >> 1 == 511 && s[0] && x[0] ? 1024 : 0)"
DUT = """module dut(input clk, rst, ce, input signed [13:0] x, output reg signed [31:0] y);
  reg signed [31:0] s; reg [15:0] n;
  always @(posedge clk)
    if (rst) {{s, y, n}} <= 0;
    else if (ce) begin n <= n + 1; s <= {sum}; y <= {output}; end
endmodule"""


@pytest.fixture(scope="module")
def failure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sum")
    design = equation_design("s: s32 = s[n-1] + x[n]\ny: s32 = s[n-1] + 500 * x[n]")
    vectors = deconv48.vectors(design, folder / "set", extras=()).output

    def message(case, total="s + x", output="s + 500 * x", active="high"):
        (folder / "dut.v").write_text(DUT.format(sum=total, output=output))
        core = {
            "sources": str(folder / "dut.v"),
            "top": "dut",
            "clock": "clk",
            "reset": {"port": "rst", "active": active},
            "input": {"data": "x", "enable": "ce"},
            "output": {"data": "y"},
        }
        (check,) = deconv48.verify(vectors, core=core, cases=case).checks
        assert not check.passed
        return check.message

    return message


def test_a_lost_carry_is_described(failure):
    message = failure("overflow", LOST_CARRY)
    assert "seen: right for " in message
    assert "then too low by 2^10, which stays" in message
    assert "cause" not in message


def test_a_counter_that_wraps_shows_in_the_count(failure):
    message = failure("noise", output="n[9] ? 7 : s + 500 * x")
    assert "seen: right for 512 results" in message
    assert "is exactly 2^9 there" in message


def test_a_late_undefined_word_is_not_blamed_on_the_reset(failure):
    message = failure("noise", output="n == 400 ? 32'sbx : s + 500 * x")
    assert message.endswith("seen: right for 400 results, then undefined")


def test_an_error_far_into_the_pauses_is_not_blamed_on_the_enable(failure):
    assert "cause" not in failure("stalls", output="s + 500 * x + (n == 250 ? 5 : 0)")


def test_only_an_output_that_stands_still_points_to_the_reset(failure):
    assert "the output stands still; check reset.active" in failure("noise", active="low")
    assert "reset.active" not in failure("noise", output="n * n * 1237")
