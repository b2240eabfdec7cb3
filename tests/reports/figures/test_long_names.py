"""Real genotypes have names such as gyrA S83L + parC S80I. Figures must stay readable with them."""

import itertools
import re

import numpy as np
import pytest
from figure_texts import readable_texts
from matplotlib.text import Text

import loopforest as lf
from loopforest.reports.figures.lettering import text_width, wrapped

MUTATIONS = ["gyrA S83L", "gyrA D87N", "parC S80I", "ΔmarR"]
NAMES = [" + ".join(subset) or "WT" for size in range(5) for subset in itertools.combinations(MUTATIONS, size)]
DRUGS = ["Ciprofloxacin 0.25 µg/mL", "Gentamicin 2 µg/mL"]


def landscape(names, seed=0):
    random = np.random.default_rng(seed)
    return lf.read_landscape({"genotype": names} | {drug: random.random(len(names)).round(3) for drug in DRUGS}, 1e-8)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("names", [NAMES, [f"{k:04b}" for k in range(16)]], ids=["long", "bits"])
def test_a_landscape_names_each_of_sixteen_genotypes(names, seed):
    assert readable_texts(lf.plot(lf.solve(landscape(names, seed)))) >= set(names)


@pytest.mark.parametrize("drug", ["AMP", "CTT", "SAM"])
def test_a_label_is_nearest_to_its_own_dot_or_has_a_line_to_it(drug):
    figure = lf.plot(lf.solve(lf.read_landscape(lf.examples()["mira-2015"], 1e-8).at(condition=drug)))
    assert len(readable_texts(figure)) > 16
    axes = figure.axes[0]
    dots = axes.transData.transform([label.xy for label in axes.texts])
    for number, label in enumerate(axes.texts):
        box = Text.get_window_extent(label)
        distances = np.linalg.norm(np.maximum(box.min - dots, dots - box.max).clip(0), axis=1)
        assert label.arrow_patch is not None or distances.argmin() == number


@pytest.mark.parametrize("names", [NAMES, [f"{k:04b}" for k in range(16)]], ids=["long", "bits"])
def test_a_walk_names_each_of_sixteen_genotypes(names):
    texts = readable_texts(lf.plot(lf.walk(landscape(names), names[0])))
    assert {re.sub(r" \S+%$", "", text) for text in texts} >= set(names)


def test_sequences_of_long_conditions_fit():
    model = landscape(NAMES)
    assert readable_texts(lf.plot(lf.walk(model, then=DRUGS))) >= set(NAMES)
    assert f"last: {DRUGS[0]}" in readable_texts(lf.plot(lf.steer(model, NAMES[-1], 3, last=DRUGS[0], steps=1)))


def test_a_name_in_another_order_is_suggested():
    with pytest.raises(lf.ModelError, match=r"did you mean 'gyrA S83L \+ parC S80I'"):
        lf.explain(landscape(NAMES), "parC S80I + gyrA S83L")


def test_other_figures_fit_a_page():
    model = landscape(NAMES).with_errors(dict.fromkeys(NAMES, 0.05))
    for result, names, inches in [
        (lf.explain(model, NAMES[-1], anchor="WT", top=24), ["WT", NAMES[-1]], 6.9),
        (lf.uncertainty(model, draws=20), NAMES, 4.9),
        (lf.uncertainty(model, draws=20, all_conditions=True), [*DRUGS, "chance of being lowest"], 4.9),
        (lf.sweep(model, all_conditions=True), DRUGS, 4.9),
    ]:
        figure = lf.plot(result)
        assert readable_texts(figure) >= set(names) and figure.get_size_inches()[0] <= inches


@pytest.mark.parametrize(
    "name", [NAMES[-1], "A2G:K5R:M9I:G12D:E104K", "MSKGEELFTGVVPILVELDGDVNGHKF" * 2, "0101", "a_b-c" * 9]
)
def test_breaking_a_name_loses_no_letter(name):
    broken = wrapped(name, 50)
    assert "".join(broken.split()) == "".join(name.split()) and text_width(broken) <= 1.25 * 50
