from pathlib import Path

import pytest

import loopforest as lf


def test_mistakes_get_one_message(cli, monkeypatch):
    with pytest.raises(lf.LoopforestError, match="UTF-8"):
        lf.solve("\ud800.toml")
    assert "UTF-8" in cli("build", "@therapy", "-o", "\udce9.duckdb", code=2).err
    assert "is HTML" in cli("report", "@therapy", "-o", "x.pdf", code=2).err
    assert "<bool>" not in cli("solve", "--help").out + cli("--help").out + cli("import", "--help").out
    for path in (None, 3, {}):
        with pytest.raises(lf.QueryError, match="path is a"):
            lf.sql(path, "SELECT 1")
    monkeypatch.setattr(lf, "solve", lambda *arguments, **keywords: bytearray(2**60), raising=False)
    assert "Memory ran out" in cli("solve", "@therapy", code=2).err


def test_python_names_its_own_arguments(cli, example):
    Path("--taken").touch()
    with pytest.raises(lf.LoopforestError, match="pass force=True to"):
        lf.save_model(example("therapy"), "./--taken")
    with pytest.raises(lf.CatalogError, match=r"more than max_forests=10\. It would fit with max_edges=0"):
        lf.build(example("therapy"), "c", max_forests=10)
    assert "--max-edges 0" in cli("build", "@therapy", "-o", "c", "--max-forests", "10", code=2).err


def test_a_notice_points_to_the_callers_line(example):
    with pytest.warns(lf.Notice) as caught:
        lf.solve(example("one-way"))
    assert caught[0].filename == __file__
