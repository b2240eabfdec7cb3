"""Threads, clusters and systems unlike this one. What cannot run here is mocked."""

import errno
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import matplotlib
import pytest
import sympy

import loopforest as lf
from loopforest.engine.numbers.precision import working_precision
from loopforest.storage import connection, locks
from loopforest.storage.catalogs import catalog, planning
from loopforest.storage.cluster import run_tasks
from loopforest.storage.results import sweep_files
from loopforest.storage.staging import scratch_folder, write_text

POSIX = pytest.mark.skipif(os.name != "posix", reason="needs POSIX")
_failed = []


def failing_once(value):
    if not _failed:
        _failed.append(value)
        raise OSError(errno.EIO, "Input/output error")
    return value


def test_a_cluster_of_threads(example):
    from distributed import Client

    model = example("therapy")
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(lf.solve, model, method="catalog", client=client).result(60)
        rows = lf.sweep(model, {"a": [1, 2]}, lf.Filter(max_loops=3), client=client)
        assert list(run_tasks(client, failing_once, [7])) == [7]
    assert rows["mean_fitness"][0].as_py() == pytest.approx(result.mean_fitness, rel=1e-12)


def test_another_thread_solves_during_a_query(example):
    def solve_elsewhere():
        return lf.solve(example("therapy"), method="determinant").mean_fitness

    with working_precision(512), connection.connect() as own:
        assert connection.stoppable(own, solve_elsewhere) == lf.solve(example("therapy")).mean_fitness


@POSIX
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_while_another_thread_computes(example):
    model, inside, done = example("therapy"), threading.Event(), threading.Event()

    def hold():
        with working_precision(512):
            inside.set()
            done.wait(60)

    threading.Thread(target=hold).start()
    inside.wait(60)
    child = multiprocessing.get_context("fork").Process(target=lambda: lf.solve(model, method="determinant"))
    child.start()
    child.join(60)
    done.set()
    child.kill()
    assert child.exitcode == 0


def test_overlapping_reports_leave_nothing_changed(example):
    before = dict(matplotlib.rcParams)
    with pytest.warns(lf.Notice, match="die out"), ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: lf.report(example("therapy"), name), ["a.html", "b.html"]))
        lf.solve(example("one-way"))
    assert dict(matplotlib.rcParams) == before


def test_a_draft_of_another_machine_is_left_alone(monkeypatch):
    """Its lock looks free here."""
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(locks.socket, "gethostname", lambda: "another node")
        draft = Path(f".out.partial-{locks.this_machine()}-x", "content")
    draft.mkdir(parents=True)
    write_text("out", "text")
    assert draft.exists()
    for path in (draft, draft.parent):
        os.utime(path, (0, 0))
    write_text("out", "text", force=True)
    assert not draft.exists()


@POSIX
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks(cli, monkeypatch, own_cache, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with scratch_folder(Path("therapy.toml")) as live:
        cli("examples", "therapy")
        assert live.exists()
    cli("build", "therapy.toml", "--format", "parquet", "-o", "shards")
    assert cli("solve", "therapy.toml", "--json").json["method"] == "catalog"


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        ('Could not set lock on file "c": No locks available', "without locks"),
        ('Could not set lock on file "c": Function not implemented', "without locks"),
        (
            'Cannot open file "c": The process cannot access the file because it is being used by another process.',
            "another program",
        ),
    ],
)
def test_what_duckdb_says_of_locks(cli, monkeypatch, said, advice):
    def refuse(*arguments):
        raise duckdb.IOException(f"IO Error: {said}")

    cli("build", "@therapy", "-o", "c")
    monkeypatch.setattr(catalog, "attach", refuse)
    assert advice in cli("info", "c", code=2).err


def test_the_limits_of_a_job_are_kept(monkeypatch):
    real = duckdb.connect
    monkeypatch.setattr(duckdb, "connect", lambda config: real(config=config | {"threads": 64, "memory_limit": "1GiB"}))
    with connection.connect() as own:
        assert own.sql("SELECT current_setting('memory_limit')").fetchall() == [("1.0 GiB",)]


def test_a_cache_on_a_full_disk(example, monkeypatch, own_cache):
    monkeypatch.setattr(
        planning, "free_bytes", lambda path: 0 if os.environ["LOOPFOREST_CACHE"] in str(path) else 2**40
    )
    with pytest.warns(lf.Notice, match="not kept"):
        assert lf.solve(example("therapy")).method == "catalog"


@pytest.mark.parametrize("name", ["what?.duckdb", "why?/c.duckdb"])
def test_a_question_mark_in_a_path(cli, name):
    cli("build", "@therapy", "-o", name)
    assert cli("verify", name, "--json").json["ok"]


def test_a_sweep_that_cannot_be_added_is_refused_before_the_work(cli):
    line = ["sweep", "@therapy", "--vary", "a=0,1", "-o", "why?/s.duckdb"]
    cli(*line)
    assert "question mark in its path. Rename" in cli(*line, code=2).err
    assert [path.name for path in Path("why?").iterdir()] == ["s.duckdb"]


def test_the_loser_of_a_race_adds_its_table(example, monkeypatch):
    rows, real = lf.sweep(example("therapy"), {"a": [1]}), sweep_files._add

    def beaten(*arguments):
        monkeypatch.setattr(sweep_files, "_add", real)
        lf.save_sweep(rows, "s.duckdb", name="winner")
        return real(*arguments)

    monkeypatch.setattr(sweep_files, "_add", beaten)
    lf.save_sweep(rows, "s.duckdb", name="loser")
    with duckdb.connect("s.duckdb") as saved:
        assert saved.sql("SELECT name FROM sweeps").fetchall() == [("winner",), ("loser",)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("name", ["therapy", "aspergillus-5-loci"])
def test_a_full_disk_under_standard_output(name):
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "loopforest", "solve", lf.examples()[name], "--json"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n"), "No space left" in done.stderr) == (2, 1, True)


def test_mistakes_get_one_message(cli, monkeypatch):
    with pytest.raises(lf.LoopforestError, match="UTF-8"):
        lf.solve("\ud800.toml")
    assert "UTF-8" in cli("build", "@therapy", "-o", "\udce9.duckdb", code=2).err
    assert "is HTML" in cli("report", "@therapy", "-o", "x.pdf", code=2).err
    assert "<bool>" not in cli("solve", "--help").out + cli("--help").out + cli("import", "--help").out
    for path in (None, 3, {}):
        with pytest.raises(lf.QueryError, match="path is a"):
            lf.sql(path, "SELECT 1")
    monkeypatch.setattr(lf, "solve", lambda *given, **more: bytearray(2**60), raising=False)
    assert "Memory ran out" in cli("solve", "@therapy", code=2).err


def test_python_names_its_own_arguments(cli, example):
    Path("--taken").touch()
    with pytest.raises(lf.LoopforestError, match="pass force=True to"):
        lf.save_model(example("therapy"), "./--taken")
    with pytest.raises(lf.CatalogError, match=r"more than max_forests=10\. It would fit with max_edges=0"):
        lf.build(example("therapy"), "c", max_forests=10)
    assert "--max-edges 0" in cli("build", "@therapy", "-o", "c", "--max-forests", "10", code=2).err


def test_approx_warns_from_the_true_error():
    edges = [(str(a), str(b), 1) for k in range(19) for a, b in ((k, k + 1), (k + 1, k))]
    with pytest.warns(lf.Notice, match=r"sum to 2\.25"):
        lf.approx(lf.Model({str(k): f"0.09 * {k} / 19" for k in range(20)}, edges), "mutation")


@pytest.mark.parametrize("mu", ["1e-8", "1e-50", "1e-150"])
def test_a_formula_has_the_digits_that_it_needs(mu):
    edges = [(a, b, "mu") for a, b in ("ab", "ba", "bc", "cb")]
    model = lf.Model({"a": 1, "b": 0.5, "c": 0.3}, edges, {"mu": mu})
    found = lf.formula(model, trait="c", form="theorem")
    digits = {sympy.Symbol(name): sympy.Float(own["digits"]) for name, own in found.to_dict()["symbols"].items()}
    for values in (found.values, digits):
        assert float(found.expression.xreplace(values)) == pytest.approx(
            lf.solve(model).distribution[2], rel=1e-12, abs=0
        )


def test_a_notice_points_to_the_callers_line(example):
    with pytest.warns(lf.Notice) as caught:
        lf.solve(example("one-way"))
    assert caught[0].filename == __file__


def test_a_sweep_that_is_committed_is_not_reported_as_failed(example, monkeypatch):
    class FullDisk:
        def __init__(self):
            self.own = connection.connect()

        def __enter__(self):
            return self

        def __exit__(self, *fault):
            self.own.close()

        def execute(self, query):
            if query.startswith("CHECKPOINT"):
                raise duckdb.IOException("No space left on device")
            return self.own.execute(query)

    rows = lf.sweep(example("therapy"), {"a": [1]})
    lf.save_sweep(rows, "s.duckdb")
    monkeypatch.setattr(sweep_files, "connect", FullDisk)
    with pytest.warns(lf.Notice, match=r"saved, but in s\.duckdb\.wal"):
        assert lf.save_sweep(rows, "s.duckdb").name == "sweep_1"
