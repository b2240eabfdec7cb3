"""Build the complete graph in shards on one and on two Dask workers.

With the argument 10, build, verify and solve the complete graph on 10 traits instead: a few minutes.
"""

import random
import sys

from measuring import command, scratch, show

import loopforest as lf

with scratch() as folder:
    if sys.argv[1:] == ["10"]:
        rng, names = random.Random(10), [f"t{number}" for number in range(10)]
        edges = [
            (source, target, round(rng.uniform(0.01, 0.2), 4))
            for source in names
            for target in names
            if source != target
        ]
        model, catalog = folder / "ten.toml", folder / "ten"
        lf.save_model(lf.Model({name: round(rng.uniform(-1, 2), 3) for name in names}, edges), model)
        for arguments in (
            ["build", model, "--format", "parquet", "-o", catalog, "--max-forests", "5e9"],
            ["verify", catalog],
            ["solve", model, "--catalog", catalog],
        ):
            elapsed, memory = command(*arguments, "--workers", 2)
            show(f"{arguments[0]} 10 traits, two workers", f"{elapsed:.0f} s, {memory:.0f} MiB in the largest process")
        built = lf.info(catalog)
        show(
            "size",
            f"{built.forests:,} forests, {built.bytes / 1e9:.1f} GB, {built.bytes / built.forests:.2f} bytes each",
        )
    else:
        times = []
        for workers in (1, 2):
            catalog = folder / f"on-{workers}"
            elapsed, memory = command(
                "build", lf.examples()["complete-9"], "--format", "parquet", "-o", catalog, "--workers", workers
            )
            times.append(elapsed)
            show(
                f"complete-9, --workers {workers}, whole command",
                f"{elapsed:.1f} s, {memory:.0f} MiB in the largest process",
            )
        show("two workers against one", f"{times[0] / times[1]:.2f} times as fast")
        show("size", f"{lf.info(catalog).bytes / 180e6:.2f} bytes a forest")
