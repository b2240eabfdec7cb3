"""Make the numerical figures of Katayama, Nagayama and Ito (arXiv:2505.11296).

python examples/paper_figures.py [FOLDER]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import loopforest as lf


def leading_eigenvector(matrix):
    values, vectors = np.linalg.eig(matrix)
    return vectors[:, values.real.argmax()].real


def numerical(model):
    """Compute the distribution and the reproductive values by NumPy's eigensolver."""
    matrix = np.diag(model.growth_rates())
    for edge, rate in zip(model.mutations, model.mutation_rates(), strict=True):
        source, target = model.traits.index(edge.source), model.traits.index(edge.target)
        matrix[target, source] += rate
        matrix[source, source] -= rate
    right = leading_eigenvector(matrix)
    left = leading_eigenvector(matrix.T)
    right /= right.sum()
    return right, left / (left @ right)


def three_curves(axes, regime, sizes, label, from_vectors, from_result):
    """Plot one quantity against ε: from NumPy's eigenvectors, from the forests, and to first order."""
    models = [lf.load_model(lf.examples()[f"g4-{regime}"]).at({"eps": eps}) for eps in sizes]
    forests = [from_result(lf.solve(model, method="catalog", form="theorem")) for model in models]
    axes.plot(sizes, [from_vectors(*numerical(model)) for model in models], "o", color="0.6", label="numerical")
    axes.plot(sizes, forests, label="forests")
    axes.set(xscale="log", xlabel=r"$\epsilon$", ylabel=label, ylim=axes.get_ylim())
    axes.plot(sizes, [from_result(lf.approx(model, regime)) for model in models], "--", label="first order")
    axes.legend()


def mutation_dominant():
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    growth, mutation = figure.subplots(1, 2)
    sizes = np.geomspace(1e-3, 10, 33)
    mutations = lf.load_model(lf.examples()["g4-mutation"]).mutations
    edge = [(edge.source, edge.target) for edge in mutations].index(("4", "2"))
    three_curves(
        growth,
        "mutation",
        sizes,
        r"$\partial\lambda/\partial R_1$",
        from_vectors=lambda pi, zeta: zeta[0] * pi[0],
        from_result=lambda result: result.response_growth[0],
    )
    three_curves(
        mutation,
        "mutation",
        sizes,
        r"$\partial\lambda/\partial M_{24}$",
        from_vectors=lambda pi, zeta: (zeta[1] - zeta[3]) * pi[3],
        from_result=lambda result: result.response_mutation[edge],
    )
    return figure


def selection_dominant():
    figure = Figure(figsize=(4.8, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.set_yscale("log")
    three_curves(
        axes,
        "selection",
        np.geomspace(1e-3, 10, 33),
        r"$\pi_3$",
        from_vectors=lambda pi, zeta: pi[2],
        from_result=lambda result: result.distribution[2],
    )
    return figure


def cosines(points=100):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    grid = f"0:9:{points}"
    for slow, axes in enumerate(figure.subplots(1, 2)):
        filter = lf.Filter(max_tagged={"slow": slow})
        table = lf.sweep(lf.examples()["therapy"], {"a": grid, "b": grid}, filter, controls=["a", "b"])
        a, b, cosine = (table[name].to_numpy().reshape(points, points) for name in ("a", "b", "cosine_to_exact"))
        mesh = axes.pcolormesh(a, b, cosine, vmin=-0.1, vmax=1)
        title = f"{['No slow edge', 'At most one slow edge'][slow]}: least {cosine.min():.5f}"
        axes.set(xlabel="$a$", ylabel="$b$", title=title, aspect="equal")
    figure.colorbar(mesh, ax=figure.axes, label="cosine to the exact direction")
    return figure


if __name__ == "__main__":
    # The first-order curves are meant to run past their regime.
    warnings.simplefilter("ignore", lf.Notice)
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "paper-figures")
    folder.mkdir(parents=True, exist_ok=True)
    for make in (mutation_dominant, selection_dominant, cosines):
        path = folder / f"{make.__name__}.png"
        make().savefig(path, dpi=150)
        print(path)
