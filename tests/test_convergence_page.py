"""Hold the tables and the claims of docs/convergence.md to what the code gives."""

import re
from pathlib import Path

import pytest

import loopforest as lf

PAGE = Path(__file__).parents[1] / "docs" / "convergence.md"


def test_each_table_is_what_the_block_above_it_prints(capsys):
    text = PAGE.read_text(encoding="utf-8")
    programs = re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    tables = re.findall(r"^```text\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    assert tables
    names = {}
    for program, table in zip(programs, tables, strict=True):
        exec(program, names)
        assert capsys.readouterr().out == table


@pytest.mark.parametrize(
    ("name", "parameters", "kept", "form"),
    [
        ("twin-peaks", {}, lf.Filter(max_edges=3), "anchored"),
        ("therapy", {}, lf.Filter(max_loops=2), "anchored"),
        ("therapy", {"eps": 1}, lf.Filter(max_tagged={"slow": 1}), "anchored"),
        ("therapy", {}, lf.Filter(max_tagged={"slow": 1}), "theorem"),
    ],
)
def test_the_slow_cases_are_still_far_off(example, name, parameters, kept, form):
    result = lf.solve(example(name, **parameters), kept, form=form, method="determinant")
    assert result.truncation_errors["distribution"] > 0.1
