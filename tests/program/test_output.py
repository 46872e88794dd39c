"""The default reader takes the last result whole, or refuses."""

import math

import numpy as np
import pytest

from lmcma_plugins import Program, ProgramError
from lmcma_plugins.program import launching
from lmcma_plugins.program.output import last_number_in
from tests.program.support import needs_posix


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("it 4 f=0.5", 0.5),
        ("it 4 f1:0.5", 0.5),
        ('{"it":4,"loss":0.5}', 0.5),
        ("4 np.float64(0.5)", 0.5),
        ("4 [0.5]", 0.5),
        ("|  4 |0.5|", 0.5),
        ("4 drag......10.5", 10.5),
        ("4 \x1b[1;31m-0.5\x1b[0m\x1b[K\n", -0.5),
        ("4 \x1b[1m0.5\x1b(B\x1b[m", 0.5),
        ("10%\r90%\r0.5\r\n\r\n", 0.5),
        ("4 \u22120.5", -0.5),
        ("4 is 0.5.", 0.5),
        ("4 -0.250000+123", -0.25e123),
        ("4 0.5D-100", 0.5e-100),
        ("4 1e+22", 1e22),
        ("4 +Infinity", math.inf),
        ("4 -nan", math.nan),
        ("0.5 kg\nstatus: ok\n===== saved run7/out.h5 =====", 0.5),
    ],
)
def test_a_whole_number_is_read(printed, value):
    assert last_number_in(printed) == pytest.approx(value, nan_ok=True, abs=0)


@pytest.mark.parametrize(
    "result",
    [
        *("******", "f=****", "1.5*****", "\n********", "####", "\u221e", "1.#INF", "-nan(ind)"),
        *("1.50-2.25", "1.502.25", "0.25-123", "drag10.5", "drag-10.5", "dragNaN", "drag....NaN"),
        *("drag....5", "0.25E 03", "0.25 E+03", "- 0.5", "2.5k", "50%", "1/3", "2*0.5", "0x1F"),
        *("1,5", "1,234.5", "1\u00a0234.5", "1'234", "1_000", "12:30", "1.25(3)", "(1+2j)", "10^3"),
        *("None", "f = undefined", "diverged", "\nf =", "\nresult: ERROR", "0\x00.\x005\x00"),
    ],
)
def test_a_broken_result_gives_neither_a_part_nor_the_number_before(result):
    with pytest.raises(ValueError, match="read="):
        last_number_in(f"step 4 {result}\ndone\n")


def test_any_number_is_read_in_any_format_and_among_any_words():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        number = float(rng.normal() * 10.0 ** rng.integers(-120, 120))
        field = rng.choice(["%r", "%g", "%.3f", "%+.8E", "%25.16e"]) % number
        before = rng.choice(["", "7 ", "it 7\n", "7\tf=", "x2 = 7, f: ", "7 \x1b[32m"])
        after = rng.choice(["", "\n", " Pa\r\n", "\x1b[0m", ";", "\nwrote a1.csv\n"])
        assert last_number_in(before + field + after) == float(field)


def test_full_fields_of_fixed_width_are_read_right_or_refused():
    rng, outcomes = np.random.default_rng(0), set()
    for pair in rng.normal(size=(2000, 2)) * 10.0 ** rng.integers(6, size=(2000, 2)):
        fields = [text if len(text) == 8 else "*" * 8 for text in map("{:8.3f}".format, pair)]
        try:
            value = last_number_in("  12" + "".join(fields))
        except ValueError:
            value = None
        is_apart = fields[1].startswith(" ")
        assert value == (float(fields[1]) if is_apart else None)
        outcomes.add(is_apart)
    assert outcomes == {True, False}


@needs_posix
def test_a_stream_that_was_cut_gives_its_last_number_but_not_a_part_of_its_first(monkeypatch):
    monkeypatch.setattr(launching, "MOST_OUTPUT", 100)
    monkeypatch.setattr(launching, "_CHUNK", 10)
    assert Program(["seq", "1000"])() == 1000
    with pytest.raises(ProgramError, match="no number"):
        Program(["echo", "1" * 300])()
