"""Slow, obvious twins of the fast algorithms. They share no code with the package."""

import itertools
import random
import re
from decimal import Decimal
from types import SimpleNamespace

import mpmath
import networkx as nx
import numpy as np

import loopforest as lf
from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.genotypes import Genotypes

mpmath.mp.dps = 160
ARRAYS = ("distribution", "reproductive_value", "response_growth", "response_mutation")


def random_model(seed, n=None, *, connected=True, low=-1.0, high=1.0, density=0.5):
    """Rates are spread evenly in logarithm from 10^low to 10^high. Some edges run one way, and some are tagged."""
    rng = random.Random(seed)
    n = n or rng.randint(2, 5)
    names = [f"t{i}" for i in rng.sample(range(n), n)]
    while True:
        edges = [pair for pair in itertools.permutations(names, 2) if rng.random() < density]
        graph = nx.DiGraph(edges)
        graph.add_nodes_from(names)
        if not connected or nx.is_strongly_connected(graph):
            break
    rng.shuffle(edges)

    def rate():
        return f"{10 ** rng.uniform(low, high):.5e}"

    tags = ["slow", "far", *(rng.choice([None, None, "slow", "far"]) for _ in edges)]
    return lf.Model(
        {name: rng.choice(["", "-"]) + rate() for name in names},
        [(*edge, rate(), tag) for edge, tag in zip(edges, tags, strict=False)],
    )


def graph_model(graph, seed=0, mu=0.1):
    """A networkx graph's edges in both directions."""
    rng = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(graph)
    edges = [(str(s), str(t), "mu") for s, t in graph.to_directed().edges]
    return lf.Model({str(node): round(rng.random(), 6) for node in graph}, edges, {"mu": mu})


def brute_force(model):
    """Try every choice of exits, and keep those that lead nowhere in a circle."""
    exits = {t: [t, *(e.target for e in model.mutations if e.source == t)] for t in model.traits}
    for root in model.traits:
        others = [t for t in model.traits if t != root]
        for choice in itertools.product(*(exits[t] for t in others)):
            step = {root: root, **dict(zip(others, choice, strict=True))}
            ends = {t: t for t in model.traits}
            for _ in model.traits:
                ends = {t: step[end] for t, end in ends.items()}
            if all(step[end] == end for end in ends.values()):
                yield lf.Forest(
                    root,
                    tuple(t for t in others if step[t] == t),
                    tuple((t, step[t]) for t in others if step[t] != t),
                    tuple(t for t in model.traits if ends[t] == root),
                )


def passes(model, forest_filter):
    """Make a Python twin of a filter's test of counts and roots."""
    tags = {(e.source, e.target): e.tag for e in model.mutations}

    def test(forest):
        return (
            (forest_filter.max_loops is None or len(forest.loops) <= forest_filter.max_loops)
            and (forest_filter.max_edges is None or len(forest.edges) <= forest_filter.max_edges)
            and (forest_filter.n_loops is None or len(forest.loops) == forest_filter.n_loops)
            and (forest_filter.roots is None or forest.root in forest_filter.roots)
            and all([tags[e] for e in forest.edges].count(tag) <= most for tag, most in forest_filter.max_tagged)
        )

    return test


def random_filter(model, seed, roots=False):
    rng = random.Random(seed)
    n = len(model.traits)
    return lf.Filter(
        max_loops=rng.choice([None, rng.randrange(n)]),
        max_edges=rng.choice([None, None, rng.randrange(n)]),
        max_tagged={tag: rng.randrange(3) for tag in model.tags if rng.random() < 0.5},
        roots=rng.sample(model.traits, rng.randint(1, n)) if roots and rng.random() < 0.4 else None,
    )


def value(rate, model, **changes):
    """Evaluate one of the tests' own expressions with mpmath."""
    names = {name: mpmath.mpf(repr(number)) for name, number in model.parameters.items()} | changes
    text = re.sub(r"(?<![\w.])(\d+\.?\d*(?:[eE][+-]?\d+)?)", r"mpf('\1')", str(rate)).replace("^", "**")
    return eval(text, {name: getattr(mpmath, name) for name in ("mpf", "exp", "log", "log10", "sqrt")}, names)


def generator_matrix(model, **changes):
    """Build R + M, with these values of parameters in place of the model's."""
    matrix = mpmath.diag([value(rate, model, **changes) for rate in model.growth])
    for edge in model.mutations:
        source, target = model.traits.index(edge.source), model.traits.index(edge.target)
        matrix[target, source] += value(edge.rate, model, **changes)
        matrix[source, source] -= value(edge.rate, model, **changes)
    return matrix


def leading_eigenvalue(matrix):
    return (
        max(mpmath.re(eigenvalue) for eigenvalue in mpmath.eig(matrix, right=False))
        if len(matrix) > 1
        else matrix[0, 0]
    )


def _edge_ends(model):
    return [(model.traits.index(e.source), model.traits.index(e.target)) for e in model.mutations]


def eigenproblem(model):
    """Solve the model with mpmath's general eigensolver."""
    values, left, right = mpmath.eig(generator_matrix(model), left=True)
    top = max(range(len(values)), key=lambda k: mpmath.re(values[k]))
    pi = [mpmath.re(x / sum(right[:, top])) for x in right[:, top]]
    zeta = [mpmath.re(y / mpmath.fdot(left[top, :], pi)) for y in left[top, :]]
    return SimpleNamespace(
        mean_fitness=mpmath.re(values[top]),
        distribution=pi,
        reproductive_value=zeta,
        response_growth=[p * z for p, z in zip(pi, zeta, strict=True)],
        response_mutation=[(zeta[t] - zeta[s]) * pi[s] for s, t in _edge_ends(model)],
    )


def weigher(model, mean_fitness=None):
    """Make the function that gives a forest's weight, by default at the true mean fitness."""
    mean = leading_eigenvalue(generator_matrix(model)) if mean_fitness is None else mpmath.mpf(mean_fitness)
    loops = {t: mean - value(rate, model) for t, rate in zip(model.traits, model.growth, strict=True)}
    rates = {(e.source, e.target): value(e.rate, model) for e in model.mutations}
    return lambda forest: mpmath.fprod([*(loops[t] for t in forest.loops), *(rates[e] for e in forest.edges)])


def forest_matrix(model, keep=lambda forest: True, mean_fitness=None):
    """Sum W, forest by forest."""
    weigh = weigher(model, mean_fitness)
    matrix = mpmath.zeros(len(model.traits))
    for forest in filter(keep, brute_force(model)):
        for trait in forest.root_component:
            matrix[model.traits.index(forest.root), model.traits.index(trait)] += weigh(forest)
    return matrix


def ratios(model, w, form, anchor=None):
    """Read the results off W in the given form. This raises ZeroDivisionError where the form is undefined."""
    span = range(len(model.traits))

    def nonzero(number):
        if abs(number) <= 1e-120 * mpmath.mnorm(w, 1):
            raise ZeroDivisionError
        return number

    if form == "theorem":
        z = nonzero(sum(w[i, i] for i in span))
        return SimpleNamespace(
            distribution=[w[i, i] / nonzero(sum(w[:, i])) for i in span],
            reproductive_value=[sum(w[:, i]) / z for i in span],
            response_growth=[w[i, i] / z for i in span],
            response_mutation=[(w[s, t] - w[s, s]) / z for s, t in _edge_ends(model)],
        )
    a = model.traits.index(anchor)
    pi = [w[i, a] / nonzero(sum(w[:, a])) for i in span]
    zeta = [w[a, i] / nonzero(mpmath.fdot(w[a, :], pi)) for i in span]
    return SimpleNamespace(
        distribution=pi,
        reproductive_value=zeta,
        response_growth=[p * z for p, z in zip(pi, zeta, strict=True)],
        response_mutation=[(zeta[t] - zeta[s]) * pi[s] for s, t in _edge_ends(model)],
    )


def worst_error(computed, exact):
    """The largest relative error. What the oracle leaves below 1e-130 is its own rounding of a zero."""
    pairs = zip(np.ravel(computed).tolist(), exact, strict=True)
    return max((float(abs(a / b - 1)) if abs(b) > 1e-130 else float(a != 0) for a, b in pairs), default=0.0)


def assert_honest(result, exact, names=ARRAYS, tolerance=1e-10):
    """The result is within its own `relative_error`, and that is within the tolerance."""
    for name in names:
        assert worst_error(getattr(result, name), getattr(exact, name)) <= result.relative_error, name
    if hasattr(exact, "mean_fitness"):
        assert worst_error([result.mean_fitness], [exact.mean_fitness]) <= result.relative_error
    assert result.relative_error <= tolerance


def cube(growth, mu, back=None):
    """The landscape whose genotype number i, written in bits, grows at `growth[i]`."""
    loci = len(growth).bit_length() - 1
    names = [format(i, f"0{loci}b") for i in range(len(growth))]
    edges = LandscapeEdges(Genotypes.of_sequences(names, "0" * loci), "0" * loci, "mu", back, {})
    return lf.Model.of_columns(names, list(map(str, growth)), edges, {"mu": mu})


def product_of_blocks(blocks, mu, back=None):
    """A landscape whose growth is a sum over blocks of loci, its mean fitness, and its log10 frequencies."""
    growth = [Decimal(0)]
    mean = 0.0
    logs = np.zeros(1)
    for block in blocks:
        alone = lf.solve(cube(block, mu, back), method="determinant")
        growth = [a + Decimal(str(b)) for a in growth for b in block]
        mean += alone.mean_fitness
        logs = (logs[:, None] + alone.log10["distribution"]).ravel()
    return cube(growth, mu, back), mean, logs
