import errno
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

import loopforest as lf
from loopforest.engine.numbers.precision import working_precision
from loopforest.storage import connection
from loopforest.storage.cluster import run_tasks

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

    with working_precision(512), connection.connect() as database:
        assert connection.run_interruptibly(database, solve_elsewhere) == lf.solve(example("therapy")).mean_fitness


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
