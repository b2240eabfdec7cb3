import gzip
import json
from pathlib import Path

import duckdb
import pytest

import loopforest as lf
from loopforest.storage import connection
from loopforest.storage.results import sweep_files


def test_a_sweep_that_cannot_be_added_is_refused_before_the_work(cli):
    line = ["sweep", "@therapy", "--vary", "a=0,1", "-o", "why?/s.duckdb"]
    cli(*line)
    assert "question mark in its path. Rename" in cli(*line, code=2).err
    assert [path.name for path in Path("why?").iterdir()] == ["s.duckdb"]


def test_the_loser_of_a_race_adds_its_table(example, monkeypatch):
    rows, real = lf.sweep(example("therapy"), {"a": [1]}), sweep_files._add_sweep

    def beaten(*arguments):
        monkeypatch.setattr(sweep_files, "_add_sweep", real)
        lf.save_sweep(rows, "s.duckdb", name="winner")
        return real(*arguments)

    monkeypatch.setattr(sweep_files, "_add_sweep", beaten)
    lf.save_sweep(rows, "s.duckdb", name="loser")
    with duckdb.connect("s.duckdb") as saved:
        assert saved.sql("SELECT name FROM sweeps").fetchall() == [("winner",), ("loser",)]


def test_a_sweep_that_is_committed_is_not_reported_as_failed(example, monkeypatch):
    class FullDisk:
        def __init__(self):
            self.connection = connection.connect()

        def __enter__(self):
            return self

        def __exit__(self, *fault):
            self.connection.close()

        def execute(self, query):
            if query.startswith("CHECKPOINT"):
                raise duckdb.IOException("No space left on device")
            return self.connection.execute(query)

    rows = lf.sweep(example("therapy"), {"a": [1]})
    lf.save_sweep(rows, "s.duckdb")
    monkeypatch.setattr(sweep_files, "connect", FullDisk)
    with pytest.warns(lf.Notice, match=r"saved, but in s\.duckdb\.wal"):
        assert lf.save_sweep(rows, "s.duckdb").name == "sweep_1"


RELEASED = Path(__file__).parents[2] / "released"


def test_a_released_file_of_sweeps_takes_another(example):
    Path("old.duckdb").write_bytes(gzip.decompress((RELEASED / "sweeps-1.duckdb.gz").read_bytes()))
    lf.save_sweep(lf.sweep(example("therapy"), {"a": [1]}), "old.duckdb", name="new")
    with duckdb.connect("old.duckdb", read_only=True) as connection:
        assert connection.sql("SELECT name, points FROM sweeps ORDER BY name").fetchall() == [("new", 1), ("old", 3)]
        assert len(connection.sql("FROM old").fetchall()) == 3


def test_a_database_keeps_named_sweeps(cli, example):
    base = ["sweep", "@therapy", "-o", "s[1].duckdb", "--vary"]
    cli(*base, "a=0:1:3")
    cli(*base, "a=0:1:4")
    cli(*base, "b=1,2", "--name", 'my "b"', "--max-loops", "1")
    assert "--force" in cli(*base, "b=1", "--name", 'MY "B"', code=2).err
    cli(*base, "a=0:1:5", "--name", "sweep", "--force")
    with duckdb.connect("s[1].duckdb", read_only=True) as connection:
        listed = {
            name: rest for name, *rest in connection.sql('SELECT name, points, "filter", model FROM sweeps').fetchall()
        }
        assert connection.sql('SELECT b FROM "my ""b"""').fetchall() == [(1,), (2,)]
    assert {name: rest[0] for name, rest in listed.items()} == {"sweep": 5, "sweep_1": 4, 'my "b"': 2}
    assert json.loads(listed['my "b"'][1]) == {"max_loops": 1}
    Path("back.toml").write_text(listed["sweep"][2])
    assert lf.load_model("back.toml") == example("therapy")
