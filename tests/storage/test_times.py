"""Dates, times and durations as text, with and without pandas."""

import json
import subprocess
import sys
from datetime import date, datetime, time, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest

import loopforest as lf
from loopforest.storage.times import python_values

TICKS, TEXT = 1_577_836_800_123_456_789, "2020-01-01 00:00:00.123456789"
STAMP = pa.timestamp("ns")


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        (TICKS, STAMP, TEXT),
        (-1, STAMP, "1969-12-31 23:59:59.999999999"),
        (TICKS, pa.timestamp("ns", "Asia/Kolkata"), "2020-01-01 05:30:00.123456789+05:30"),
        (TICKS, pa.timestamp("ns", "-03:00"), "2019-12-31 21:00:00.123456789-03:00"),
        (TICKS, pa.timestamp("ns", "No/Where"), TEXT + "+00:00"),
        (253_402_300_800, pa.timestamp("s", "UTC"), "10000-01-01 00:00:00+00:00"),
        (2**63 - 1, pa.timestamp("us"), "infinity"),
        (1 - 2**31, pa.date32(), "-infinity"),
        (3_723_000_000_001, pa.time64("ns"), "01:02:03.000000001"),
        (86_400_000_000, pa.time64("us"), "24:00:00"),
        (86_400_000_000_001, pa.duration("ns"), "1 day, 0:00:00.000000001"),
        ([TICKS, None], pa.large_list(STAMP), [TEXT, None]),
        ([TICKS], pa.list_(STAMP, 1), [TEXT]),
        ({"at": [TICKS], "n": 1}, pa.struct({"at": pa.list_(STAMP), "n": pa.int8()}), {"at": [TEXT], "n": 1}),
        ([(TICKS, TICKS)], pa.map_(STAMP, STAMP), [(TEXT, TEXT)]),
    ],
)
def test_what_python_cannot_hold(value, kind, expected):
    assert python_values(pa.array([None, value, None], kind)[1:]) == [expected, None]


def test_what_python_can_hold_reads_as_python_prints_it():
    moments = [datetime(1, 2, 3), datetime(1960, 7, 1, 2, 3, 4, 5000), date(2020, 2, 29), time(0, 0, 1, 10)]
    for value in [*moments, timedelta(0), timedelta(-1, 5, 7), timedelta(400, 40_000)]:
        assert python_values(pa.array([value])) == python_values(pa.array([value]).dictionary_encode()) == [str(value)]


def run(*arguments):
    """In a process of its own, where pandas cannot be imported."""
    done = subprocess.run([sys.executable, "-m", "loopforest", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_query_gives_nanoseconds_in_every_format(example, cli):
    lf.build(example("therapy"), "c.duckdb")
    query = (
        "SELECT t, [{read: t}] AS nested, union_value(read := t) AS either, INTERVAL 3 DAYS AS span, "
        f"'01:02:03.000000001'::TIME_NS AS clock FROM (SELECT '{TEXT}'::TIMESTAMP_NS AS t)"
    )
    assert run("sql", "c.duckdb", query).count(TEXT) == 3
    row = {"t": TEXT, "nested": [{"read": TEXT}], "either": TEXT, "span": [0, 3, 0], "clock": "01:02:03.000000001"}
    assert cli("sql", "c.duckdb", query, "--json").json == [row]
    for ending in ("json", "csv", "parquet"):
        cli("sql", "c.duckdb", query, "-o", f"rows.{ending}")
    assert json.loads(Path("rows.json").read_text()) == [row]
    assert Path("rows.csv").read_text().count(TEXT) == 3
    saved = pyarrow.parquet.read_table("rows.parquet")
    assert (saved["t"][0].value, saved["span"][0].as_py()) == (TICKS, "[0, 3, 0]")


def test_a_parquet_file_with_nanoseconds_is_imported():
    read_at = pa.array(range(TICKS, TICKS + 4), pa.timestamp("ns", "UTC"))
    table = pa.table({"genotype": ["00", "01", "10", "11"], "fitness": [1.0, 1.5, 2.0, 3.0], "date": read_at})
    pyarrow.parquet.write_table(table, "plate.parquet")
    run("import", "landscape", "plate.parquet", "--mutation-rate", "1e-3", "-o", "m.toml")
    assert lf.load_model("m.toml").growth_rates().tolist() == [1, 1.5, 2, 3]
