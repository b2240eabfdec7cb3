import threading

import pytest

from loopforest.engine.flags import FlagSpelling
from loopforest.engine.options import Option, spelled_by
from loopforest.storage.cluster import cluster_client, run_tasks

FORCE = Option("force", True)
# Tasks reach even a worker of this process as pickles, so they find these through the module.
STARTED = threading.Event()
RELEASED = threading.Event()


def wait_if(should_wait):
    if should_wait:
        STARTED.set()
        RELEASED.wait(30)


@pytest.fixture
def client_of_threads():
    import distributed

    with distributed.Client(
        processes=False,
        n_workers=1,
        threads_per_worker=2,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        set_as_default=False,
    ) as client:
        yield client


def test_a_worker_process_spells_options_as_its_client_does():
    with cluster_client(1, None) as client:
        with spelled_by(FlagSpelling()):
            assert list(run_tasks(client, str, [FORCE])) == ["--force"]
        assert list(run_tasks(client, str, [FORCE])) == ["force=True"]


def test_a_thread_that_outlives_its_caller_leaves_the_spelling_alone(client_of_threads):
    try:
        with spelled_by(FlagSpelling()):
            assert list(run_tasks(client_of_threads, str, [FORCE])) == ["--force"]
            results = run_tasks(client_of_threads, wait_if, [False, True])
            next(results)
            assert STARTED.wait(30)
            results.close()
        assert str(FORCE) == "force=True"
    finally:
        RELEASED.set()
