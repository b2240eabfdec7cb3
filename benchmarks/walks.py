"""Every uphill walk of a large landscape, in CPU time over that of a `solve` of the same model.

LOOPFOREST_DATA names the folder of the published files, for GB1.
"""

import os
import time
from functools import partial
from pathlib import Path

from landscapes import rugged
from measuring import show

import loopforest as lf

RULES = ("proportional", "equal", "greedy")


def cpu_seconds(job, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def compare(label, model, repeats):
    # The model lists its edges on first use, which would count against whichever came first.
    model.mutation_rates()
    least_fit = model.traits[model.growth_rates().argmin()]
    show(label, f"{len(model.graph.sources):,} edges")
    solving = cpu_seconds(partial(lf.solve, model), repeats)
    show("  solve", f"{solving:.2f} s")
    for rule in RULES:
        for start, name in ((None, "all genotypes"), (least_fit, "the least fit")):
            walking = cpu_seconds(partial(lf.walk, model, start, rule=rule), repeats)
            show(f"  {rule}, from {name}", f"{walking:.2f} s, {walking / solving:.2f} of solve")


gb1 = Path(os.environ.get("LOOPFOREST_DATA", ""), "large", "Wu2016_GB1.csv")
if gb1.exists():
    compare("GB1", lf.read_landscape(gb1, 1e-8), repeats=2)
compare("2^20 genotypes", lf.read_landscape(rugged(20)[1], 1e-8), repeats=1)
