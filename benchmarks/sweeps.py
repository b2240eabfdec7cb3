"""Sweeps, each beside what it should be compared with."""

import numpy as np
from measuring import command, example, matrix, scratch, seconds, show

import loopforest as lf

with scratch() as folder:
    eight = example("complete-8")
    few_loops = lf.Filter(max_loops=3)
    lf.solve(eight, method="catalog")
    one = seconds(lambda: lf.solve(eight, few_loops, method="catalog"))
    many = seconds(lambda: lf.sweep(eight, {"dose": "0:3:1000"}, few_loops, method="catalog"))
    show(
        "complete-8, 1,000 doses, --max-loops 3, with truncation_error",
        f"{many:.2f} s, {many / one:.1f} times one solve",
    )

    tem = example("tem-4-loci")
    rates = np.geomspace(1e-12, 1e-2, 100_000)
    growth = matrix(tem.at({"mu": 0}))
    flows = matrix(tem.at({"mu": 1})) - growth

    def by_numpy():
        for part in np.split(rates, 100):
            matrices = growth + part[:, None, None] * flows
            np.linalg.eig(matrices)
            np.linalg.eig(matrices.transpose(0, 2, 1))

    elapsed = seconds(lambda: lf.sweep(tem, {"mu": "1e-12:1e-2:100000:log"}), 2)
    numpy_seconds = seconds(by_numpy, 2)
    show("tem-4-loci, 100,000 values of mu", f"{elapsed:.1f} s, {elapsed / numpy_seconds:.2f} times numpy.linalg.eig")
    elapsed = seconds(lambda: lf.sweep(tem, {"mu": "1e-2:1:100000:log"}), 2)
    rates = np.geomspace(1e-2, 1, 100_000)
    show(
        "the same where mutation is strong (1e-2 to 1)", f"{elapsed:.1f} s, {elapsed / seconds(by_numpy, 2):.2f} times"
    )

    def therapy(*arguments):
        return command("sweep", lf.examples()["therapy"], "-o", folder / "out.parquet", "--force", *arguments)

    small, large = (therapy("--vary", f"a=0:9:{count}", "--vary", "b=0:9:1000") for count in (100, 1000))
    show("therapy, 100,000 points, whole command", f"{small[0]:.1f} s, {small[1]:.0f} MiB")
    show(
        "therapy, a million points",
        f"{large[0] / small[0]:.1f} times as long, {large[1] / small[1]:.2f} times the memory",
    )
    doses = therapy("--vary", "a=0:9:100", "--vary", "b=0:9:100", "--max-tagged", "slow=1", "--controls", "a,b")
    show("therapy, 100 by 100, one slow edge, --controls a,b", f"{doses[0]:.1f} s")

measured = example("tem-4-loci")
measured = measured.with_errors({trait: {"se": 0.05, "n": 12} for trait in measured.traits})
draws = lf.uncertainty(measured, draws=20_000).draws_table()
stack = np.repeat(matrix(measured)[None], 20_000, axis=0)
for k, (trait, rate) in enumerate(zip(measured.traits, measured.growth_rates(), strict=True)):
    stack[:, k, k] += draws[f"drawn_{trait}"].to_numpy() - rate
elapsed = seconds(lambda: lf.uncertainty(measured, draws=20_000))
show("20,000 draws on 16 genotypes", f"{elapsed:.2f} s, {elapsed / seconds(lambda: np.linalg.eig(stack)):.2f} of eig")
