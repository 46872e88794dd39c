"""A template changes only its placeholders."""

import numpy as np
import pytest

from lmcma_plugins.program.fixed_width import width
from lmcma_plugins.program.templates import filled, names_in


@pytest.mark.parametrize(
    ("template", "wanted"),
    [
        ("a \n {{-v}} {{+v}} {{- v }}", "a \n -1.5 1.5 -1.5"),
        ("{{1,2}} {{ -1.50 }} {{1e3}} {{}} {{v}}", "{{1,2}} {{ -1.50 }} {{1e3}} {{}} 1.5"),
        ("{{1, 2}, {3, {{v}}}}", "{{1, 2}, {3, 1.5}}"),
        ("{{{v}}, {{-v}}} {{{{v}}}}", "{1.5, -1.5} {{1.5}}"),
        ("{{2 * v}} {{1e3*v}} {{ '%.2f' | format(v) }}", "3.0 1500.0 1.50"),
        ("a\r\nb\nc\rd\x1c\x0c {{ 2 *\r\n v }}\r", "a\r\nb\nc\rd\x1c\x0c 3.0\r"),
        ("{{% for i in [1, 2] -%}}\r\n{{ i * v }}\r\n{{% endfor %}}", "1.5\r\n3.0\r\n"),
        ("{{% raw %}}{{-a,b-}}\r{{1}}{{% endraw %}}{{v}}", "{{-a,b-}}\r{{1}}1.5"),
        ('{{ "{{" }}v{{ "}}" }} x-}} {{v}}', "{{v}} x-}} 1.5"),
        ("{{ -v | width(6) }}{{ (2 * v) | width(4) }}", "  -1.5 3.0"),
    ],
)
def test_only_placeholders_change(template, wanted):
    assert names_in("it", template) == {"v"}
    assert filled(template, {"v": 1.5}) == wanted


@pytest.mark.parametrize(
    "text",
    ["{{v, v}}", "{{true}}", '{{"a"}}', "{{1/3}}", "{{v -}}", "{{# 1 #}}", "{{2 * v | width(8)}}"],
)
def test_braces_that_may_mean_something_else_are_refused_with_their_line(text):
    with pytest.raises(ValueError, match="the deck has a mistake in line 2"):
        names_in("the deck", f"title\r\n{text}\n")


def test_any_text_around_placeholders_stays():
    rng = np.random.default_rng(0)
    pieces = [*"a1-+%#}\\'\" \t\r\n\x0c\x1c\x85\u2028\udcb5", "\r\n", "{ ", "{% ", "{# ", "{{1,2}}"]
    for _ in range(300):
        parts = ["".join(rng.choice(pieces, rng.integers(8))) for _ in range(3)]
        assert filled("{{-v}}".join(parts), {"v": 2}) == "-2".join(parts)


@pytest.mark.parametrize(
    ("value", "columns", "wanted"),
    [
        (1.5, 8, "     1.5"),
        (0.0, 4, " 0.0"),
        (1 / 3, 8, ".3333333"),
        (-200 / 3, 8, "-66.6667"),
        (1234567.4, 8, "1234567."),
        (9999999.9, 8, "    1.e7"),
        (1.23456e-7, 8, "1.235e-7"),
        (-1.23456e100, 8, "-123.e98"),
        (-1e-12, 5, "  0.0"),
        (42, 5, "   42"),
        (np.int64(-7), 2, "-7"),
    ],
)
def test_a_field_of_fixed_width(value, columns, wanted):
    assert width(value, columns) == wanted


@pytest.mark.parametrize("value", [123456, -1e100, np.nan, np.inf])
def test_what_cannot_fit_raises(value):
    with pytest.raises(ValueError, match=r"does not fit into width\(5\)"):
        width(value, 5)


def test_a_field_never_overflows_and_no_usual_format_is_closer():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        reach = rng.choice([3, 12, 300])
        number = float(rng.normal() * 10.0 ** rng.integers(-reach, reach))
        text = width(number, columns := int(rng.integers(8, 27)))
        assert (len(text), text.count(".")) == (columns, 1)
        rivals = [f"{number:#.{digits}{kind}}" for digits in range(20) for kind in "ef"]
        errors = [abs(float(rival) - number) for rival in rivals if len(rival) <= columns]
        assert abs(float(text) - number) <= min(errors)
