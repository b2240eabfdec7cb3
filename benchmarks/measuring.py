"""What the benchmarks share. Each prints its figures, and tests nothing."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import loopforest as lf

warnings.simplefilter("ignore", lf.Notice)


def example(name, **parameters):
    return lf.load_model(lf.examples()[name]).at(parameters)


def seconds(job, repeats=3):
    """Time the quickest of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*arguments):
    """Run loopforest in a new process. Gives the seconds, and the peak MiB of its largest process (on Linux)."""
    # A small go-between, because a child's peak starts from the size of its parent.
    watcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    line = [sys.executable, "-c", watcher, sys.executable, "-m", "loopforest", *map(str, arguments)]
    return tuple(map(float, subprocess.run(line, check=True, capture_output=True).stdout.split()))


@contextlib.contextmanager
def scratch():
    """Make a folder for catalogs, which holds an empty cache too."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LOOPFOREST_CACHE"] = str(Path(folder, "cache"))
        yield Path(folder)


def matrix(model):
    """Build R + M in doubles."""
    import numpy as np

    rates = np.diag(model.growth_rates())
    for edge, rate in zip(model.mutations, model.mutation_rates(), strict=True):
        source, target = model.traits.index(edge.source), model.traits.index(edge.target)
        rates[target, source] += rate
        rates[source, source] -= rate
    return rates


def show(label, text):
    print(f"{label:<58} {text}", flush=True)
