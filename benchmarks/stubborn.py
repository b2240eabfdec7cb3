"""Models with equal peaks, slow mixing or ties, by the sparse method: the time, and the bound or the refusal.

Arguments choose other sizes, and a word keeps the families whose names hold it: `stubborn.py 1000 ring`.
The slowest families get the largest size only if it is chosen.
"""

import sys
import time
from pathlib import Path

from measuring import show

import loopforest as lf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from stubborn_models import SOLVABLE, TIED

SIZES = (257, 1000, 10_000, 100_000)
SLOWEST = {
    "ring, peaks within 1e-14",
    "torus, peaks within 1e-8",
    "torus, peaks within 1e-14",
    "mirror chain, off by one",
    "nearly neutral loci",
    "tied copies, one upstream",
}


def outcome(model):
    try:
        return f"within {lf.solve(model, method='sparse').relative_error:.0e}"
    except lf.LoopforestError as error:
        return "refused as a tie" if "tie for the lead" in str(error) else f"refused: {error}"


def main(arguments):
    chosen_sizes = [int(argument) for argument in arguments if argument.isdigit()]
    words = [argument for argument in arguments if not argument.isdigit()]
    # The first solve also imports SciPy.
    outcome(SOLVABLE["ring"](20))
    for name, family in (SOLVABLE | TIED).items():
        if words and not any(word in name for word in words):
            continue
        usual_sizes = SIZES[:-1] if name in SLOWEST else SIZES
        for size in chosen_sizes or usual_sizes:
            model = family(size)
            start = time.perf_counter()
            text = outcome(model)
            seconds = time.perf_counter() - start
            show(f"{name}, {len(model.traits):,} traits", f"{seconds:6.2f} s  {text}")


if __name__ == "__main__":
    main(sys.argv[1:])
