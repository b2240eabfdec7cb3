"""The search for the best sequence of conditions, on the 15 antibiotics and on a large landscape."""

import numpy as np
from measuring import seconds, show

import loopforest as lf

mira = lf.read_landscape(lf.examples()["mira-2015"], 1e-8, value_column="*")
for rule in ("proportional", "equal", "greedy"):
    for steps, label in ((1, "one step each"), (None, "each to a peak")):
        elapsed = seconds(lambda rule=rule, steps=steps: lf.steer(mira, "0000", 6, rule=rule, steps=steps))
        show(f"15^6 sequences, {rule}, {label}", f"{elapsed:.2f} s")

LOCI = 16
rng = np.random.default_rng(0)
table = {"genotype": [format(number, f"0{LOCI}b") for number in range(2**LOCI)]}
drugs = [f"drug_{letter}" for letter in "abcd"]
large = lf.read_landscape(table | {drug: rng.random(2**LOCI) for drug in drugs}, 1e-8, value_column=drugs)
elapsed = seconds(lambda: lf.steer(large, large.traits[:100], 4), 1)
show(f"4^4 sequences on 2^{LOCI} genotypes, each to a peak", f"{elapsed:.2f} s")
