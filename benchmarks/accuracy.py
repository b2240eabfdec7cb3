"""The worst relative error of any frequency on the real landscapes, against mpmath at 150 digits."""

import mpmath
import numpy as np
from measuring import example, matrix, scratch

import loopforest as lf

mpmath.mp.dps = 150


def exact(model):
    rates = mpmath.diag([mpmath.mpf(str(rate)) for rate in model.growth])
    mu = mpmath.mpf(repr(model.parameters["mu"]))
    for edge in model.mutations:
        source, target = model.traits.index(edge.source), model.traits.index(edge.target)
        rates[target, source] += mu
        rates[source, source] -= mu
    values, vectors = mpmath.eigsy(rates)
    vector = vectors[:, max(range(len(values)), key=lambda k: values[k])]
    return vector / sum(vector)


def by_numpy(model):
    values, vectors = np.linalg.eig(matrix(model))
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


def by_the_textbook(model):
    """Corollary 1 in doubles, with loop weights as a rounded λ minus R. Only three loci can be listed."""
    if len(model.traits) > 8:
        return None
    mean = np.linalg.eigvals(matrix(model)).real.max()
    loops = dict(zip(model.traits, mean - model.growth_rates(), strict=True))
    w = np.zeros((8, 8))
    mu = model.parameters["mu"]
    for forest in lf.forests(model):
        weight = np.prod([loops[trait] for trait in forest.loops]) * mu ** len(forest.edges)
        w[model.traits.index(forest.root), [model.traits.index(trait) for trait in forest.root_component]] += weight
    return np.diag(w) / w.sum(axis=0)


def worst_error(computed, exact_values):
    if computed is None:
        return "too many forests"
    errors = [abs(value / exact_value - 1) for value, exact_value in zip(computed, exact_values, strict=True)]
    return f"{float(max(errors)):.0e}"


print("| Landscape | mu | `numpy.linalg.eig` | Textbook forest sum | loopforest | Its `relative_error` |")
print("|---|---|---|---|---|---|")
with scratch():
    for name in ("dhfr-3-loci", "tem-4-loci", "aspergillus-5-loci"):
        for mu in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12):
            model = example(name, mu=mu)
            true = exact(model)
            result = lf.solve(model)
            errors = [
                worst_error(computed, true)
                for computed in (by_numpy(model), by_the_textbook(model), result.distribution)
            ]
            print(f"| {name} | {mu:.0e} | {' | '.join(errors)} | {result.relative_error:.0e} |", flush=True)
