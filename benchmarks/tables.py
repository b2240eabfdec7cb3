"""Reading large tables, beside pandas' `read_csv`."""

import itertools

import numpy as np
import pandas
from measuring import command, example, scratch, seconds, show

import loopforest as lf
from loopforest.importers.tables.reading import read_table
from loopforest.queries.sweeps.points import points_of

random = np.random.default_rng(0)


def replicates(rows):
    genotypes = ["".join(bits) for bits in itertools.product("01", repeat=8)]
    index = np.arange(rows)
    return pandas.DataFrame(
        {
            "drug": np.array(["ampicillin", "cefotaxime", "no drug", "cefepime"])[index // 256 % 4],
            "genotype": np.array(genotypes)[index % 256],
            "replicate": index // 1024 + 1,
            "growth rate": random.uniform(0.1, 2, rows).round(6),
        }
    )


def compare(label, path, job, memory, **options):
    size = path.stat().st_size / 2**20
    elapsed = seconds(job)
    pandas_seconds = seconds(lambda: pandas.read_csv(path, **options))
    show(
        f"{label}, {size:.0f} MiB",
        f"{elapsed:.2f} s, {elapsed / pandas_seconds:.1f} times read_csv; "
        f"{memory:.0f} MiB, {memory / size:.1f} times the file",
    )


with scratch() as folder:
    path = folder / "table.csv"
    for label, rows, options in (
        ("Replicates", 1_560_000, {}),
        ("With semicolons and decimal commas", 1_560_000, {"sep": ";", "decimal": ","}),
        ("With quotes, as R writes", 1_400_000, {"quoting": 2}),
        ("Replicates", 3_500_000, {}),
    ):
        replicates(rows).to_csv(path, index=False, **options)
        memory = command("import", "landscape", path, "--mutation-rate", "1e-8", "-o", folder / "m.toml", "--force")[1]
        options.pop("quoting", None)
        compare(label, path, lambda: lf.read_landscape(path, 1e-8), memory, **options)

    pandas.DataFrame(random.uniform(0, 9, (10**6, 2)), columns=["a", "b"]).to_csv(path, index=False)
    memory = command("sweep", lf.examples()["therapy"], "--points", path, "-o", folder / "rows.parquet")[1]
    compare("A million points", path, lambda: points_of(example("therapy"), None, read_table(path), False), memory)
