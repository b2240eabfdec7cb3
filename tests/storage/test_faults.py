"""Kills, Ctrl-C, full disks and races, each with real processes."""

import contextlib
import glob
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import psutil
import pytest

import loopforest as lf
from loopforest.storage import interrupts

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

EIGHT, NINE, THERAPY = (str(lf.examples()[name]) for name in ("complete-8", "complete-9", "therapy"))
LONG_SWEEP = ["sweep", THERAPY, "--vary", "a=0:9:3000", "--vary", "b=0:9:3000"]


@pytest.fixture
def start():
    """Start loopforest in a process group of its own, as a shell does."""
    started = []

    def call(*arguments, file_size=None):
        def prepare():
            import resource

            signal.signal(signal.SIGINT, signal.default_int_handler)
            if file_size:
                resource.setrlimit(resource.RLIMIT_FSIZE, (file_size, file_size))

        command = [sys.executable, "-m", "loopforest", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, **pipes, text=True, process_group=0, preexec_fn=prepare))
        return started[-1]

    yield call
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def finish(process, code=0):
    out, err = process.communicate(timeout=120)
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def wait_for(process, pattern):
    deadline = time.monotonic() + 120
    while not glob.glob(pattern, include_hidden=True):
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()[1]
        time.sleep(0.005)


def kill(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.communicate()


def test_a_kill_at_random_moments_never_harms_the_file(start):
    lf.build(THERAPY, "c.duckdb")
    rng = random.Random(0)
    for _ in range(3):
        known = set(os.listdir())
        process = start("build", EIGHT, "-o", "c.duckdb", "--force")
        while set(os.listdir()) <= known and process.poll() is None:
            time.sleep(0.005)
        time.sleep(rng.uniform(0, 0.7))
        kill(process)
        assert lf.verify("c.duckdb").forests in (84, 8_503_056)
        assert glob.glob("*") == ["c.duckdb"]
    finish(start("build", EIGHT, "-o", "c.duckdb", "--force"))
    assert (lf.verify("c.duckdb").forests, os.listdir()) == (8_503_056, ["c.duckdb"])


def test_a_killed_sharded_build_resumes(start):
    command, rng = ["build", EIGHT, "--format", "parquet", "--shards", "60", "-o", "c"], random.Random(1)
    for number in (2, 9):
        process = start(*command)
        wait_for(process, f"c/shard-{number:06}-*")
        time.sleep(rng.uniform(0, 0.02))
        kill(process)
        with pytest.raises(lf.CatalogError, match="has not finished"):
            lf.info("c")
    finished = {path: path.stat().st_mtime_ns for path in Path("c").glob("*.parquet")}
    assert f"kept {len(finished)} finished shards of 60" in finish(start(*command))[1]
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    assert (lf.verify("c").forests, len(os.listdir("c"))) == (8_503_056, 62)


def test_a_dask_worker_killed_in_mid_build(start):
    process = start(
        "build", NINE, "--max-loops", "0", "--format", "parquet", "--shards", "40", "--workers", "2", "-o", "c"
    )
    wait_for(process, "c/shard-*")
    workers = [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]
    workers[0].kill()
    assert not Path("c/manifest.json").exists()
    finish(process)
    assert (lf.verify("c").forests, len(os.listdir("c"))) == (9**8, 42)


@pytest.mark.parametrize(
    ("arguments", "busy"),
    [
        (["build", NINE, "-o", "c.duckdb"], ".*/content/draft"),
        (["build", THERAPY, "--sample", "1e8", "-o", "c.duckdb"], ".*/content/draft"),
        (["solve", NINE, "--method", "catalog"], "cache/.*/content/draft"),
        (["build", NINE, "--format", "parquet", "-o", "c"], "c/.shard*/content/draft*"),
        (["build", NINE, "--format", "parquet", "--workers", "2", "-o", "c"], "c/.shard*/content/draft*"),
        (["build", NINE, "--format", "parquet", "--shards", "2", "--workers", "2", "-o", "c"], "c/plan.json"),
        ([*LONG_SWEEP, "-o", "s.csv"], ".*/content/draft"),
        ([*LONG_SWEEP, "-o", "s.duckdb"], ".*/content/rows.parquet"),
    ],
    ids=["file", "sample", "cache", "shards", "workers", "workers that begin late", "csv", "database"],
)
def test_ctrl_c_exits_130_and_leaves_no_litter(start, own_cache, arguments, busy):
    process = start(*arguments)
    wait_for(process, busy)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process, 130)[0] == ""
    left = [path.name for path in Path().rglob("*") if path.is_file()]
    assert [name for name in left if name != "plan.json" and not name.startswith("shard-")] == []


@pytest.mark.parametrize(
    "query", ["SELECT sum(hash(range)) FROM range({})", "FROM range({}) WHERE range < 1e6 OR hash(range) = 1"]
)
def test_ctrl_c_in_a_query(start, query):
    lf.build(THERAPY, "c.duckdb")
    process = start("sql", "c.duckdb", query.format(10**12), "-o", "out.csv")
    while sum(psutil.Process(process.pid).cpu_times()[:2]) < 2:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert finish(process, 130) == ("", "")
    assert os.listdir() == ["c.duckdb"]


def test_a_killed_sweep_leaves_earlier_sweeps_alone(start):
    finish(start("sweep", THERAPY, "--vary", "a=1,2", "-o", "s.duckdb", "--name", "first"))
    process = start(*LONG_SWEEP, "-o", "s.duckdb", "--name", "second")
    wait_for(process, ".*/content/rows.parquet")
    kill(process)
    with duckdb.connect("s.duckdb", read_only=True) as connection:
        assert connection.sql("SHOW TABLES").fetchall() == [("first",), ("sweeps",)]
        assert connection.sql("SELECT a FROM first").fetchall() == [(1,), (2,)]


@pytest.mark.parametrize(
    "arguments",
    [
        ["build", EIGHT, "-o", "out.duckdb"],
        ["build", THERAPY, "-o", "out.duckdb"],
        ["build", THERAPY, "--sample", "1000", "-o", "out.duckdb"],
        ["build", EIGHT, "--format", "parquet", "-o", "folder"],
        [*LONG_SWEEP, "-o", "out.parquet"],
        [*LONG_SWEEP, "-o", "out.csv"],
    ],
    ids=["large", "small", "sample", "shards", "parquet", "csv"],
)
def test_a_write_that_fails_as_on_a_full_disk(start, arguments):
    replaces_a_file = arguments[-1].startswith("out")
    if replaces_a_file:
        Path(arguments[-1]).write_text("precious")
    err = finish(start(*arguments, "--force", file_size=100_000), 2)[1]
    assert f"{arguments[-1]} could not be written" in err and "free space" in err
    assert os.listdir() == [arguments[-1]]
    if replaces_a_file:
        assert Path(arguments[-1]).read_text() == "precious"
    else:
        assert os.listdir("folder") == ["plan.json"]


def test_processes_that_want_the_same_cache_entry(start, own_cache):
    processes = [start("solve", str(lf.examples()["complete-7"]), "--method", "catalog") for _ in range(3)]
    assert len({finish(process) for process in processes}) == 1
    [entry] = lf.cache().catalogs
    assert lf.verify(entry.path).forests == 458_752


def test_readers_during_a_rebuild(start):
    lf.build(EIGHT, "c.duckdb")
    reader = lf.sql_batches("c.duckdb", "SELECT forest_id FROM forests")
    seen = len(reader.read_next_batch())
    process = start("build", THERAPY, "-o", "c.duckdb", "--force")
    while process.poll() is None:
        assert lf.sql("c.duckdb", "SELECT count(*) AS n FROM forests")["n"][0].as_py() in (8_503_056, 84)
    finish(process)
    assert seen + sum(map(len, reader)) == 8_503_056


def test_a_catalog_that_is_open_for_writing(start):
    lf.build(THERAPY, "c.duckdb")
    with duckdb.connect("c.duckdb"):
        assert "open for writing" in finish(start("info", "c.duckdb"), 2)[1]


def test_a_ctrl_c_that_a_library_swallowed_still_stops_the_job(cli, monkeypatch):
    monkeypatch.setattr(interrupts, "_received", [signal.SIGINT])
    cli("sweep", THERAPY, "--vary", "a=1,2", "-o", "s.csv", code=130)
    assert os.listdir() == []
