import xml.etree.ElementTree as ET
from itertools import combinations, islice
from pathlib import Path

import networkx as nx
import numpy as np
import oracles
import pytest
from odd_names import ODD, odd_model

import loopforest as lf
from loopforest.reports.figures.layout import layout


def test_weights_in_symbols(example):
    forest = lf.Forest("4", ("1", "2"), (("3", "4"),), ("3", "4"))
    assert "M₄₃ (λ−R₁) (λ−R₂)" in [
        text.get_text() for text in lf.draw(example("therapy"), [forest], symbols=True).axes[0].texts
    ]


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_a_panel_for_each_forest_with_its_weight(example):
    model = example("therapy")
    chosen = list(islice(lf.forests(model), 5))
    weights = [f"weight {float(weight):.3g}" for weight in map(oracles.weigher(model), chosen)]
    figure = lf.draw(model, chosen)
    assert [text for text in texts(figure) if text.startswith("weight")] == weights
    arrowheads = [len(heads.get_paths()) for heads in figure.axes[0].collections[2::3]]
    assert arrowheads == [3] * 5


@pytest.mark.parametrize(
    "graph", [nx.path_graph(7), nx.star_graph(9), nx.complete_graph(9), nx.petersen_graph(), nx.empty_graph(3)]
)
def test_labels_never_overlap(graph):
    model = oracles.graph_model(graph)
    placed = layout([f"a long name {trait * int(trait)}" for trait in model.traits], model.graph)
    for one, other in combinations(range(len(model.traits)), 2):
        assert (
            abs(placed.centres[one] - placed.centres[other]) > placed.half_sizes[one] + placed.half_sizes[other]
        ).any()


def test_genotypes_stand_in_layers(example):
    model = example("tem-4-loci")
    columns = np.unique(layout(model.traits, model.graph).centres[:, 0], return_inverse=True)[1]
    assert columns.tolist() == [name.count("1") for name in model.traits]


def test_formats_and_names_as_text(cli):
    lf.save_model(odd_model(), "odd.toml")
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        cli("draw", "odd.toml", "--max-loops", "1", "--top", "2", "-o", name)
        assert Path(name).read_bytes().startswith(start)
    assert set(ODD) < {element.text for element in ET.parse("a.svg").iter()}
    assert "use .svg, .pdf, .png" in cli("draw", "odd.toml", "-o", "a.jpg", code=2).err
    assert "no forest" in cli("draw", "odd.toml", "--where", "false", "-o", "b.svg", code=2).err
    assert "Wrote" in cli("draw", "@tem-4-loci", "--trait", "0000", "--pathways", "--top", "2", "-o", "b.svg").out
