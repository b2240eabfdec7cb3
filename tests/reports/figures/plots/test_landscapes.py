"""Larger landscapes name every genotype that has room."""

import numpy as np
from figure_texts import readable_texts

import loopforest as lf


def test_all_of_32_genotypes_are_named(example):
    model = example("aspergillus-5-loci")
    assert readable_texts(lf.plot(lf.solve(model))) >= set(model.traits)


def test_a_walk_names_most_of_64_genotypes():
    names = [f"{number:06b}" for number in range(64)]
    model = lf.read_landscape({"genotype": names, "growth": np.random.default_rng(0).random(64).round(3)}, 1e-6)
    texts = readable_texts(lf.plot(lf.walk(model, names[0], rule="greedy")))
    assert len({text.split()[0] for text in texts} & set(names)) >= 58


def test_an_empty_range_below_the_walks_is_cut_from_the_axis():
    model = lf.Model({"a": 10, "b": 11, "dead": 0}, [("a", "b", 1e-8), ("a", "dead", 1e-8)])

    def share_of_the_step(start):
        axes = lf.plot(lf.walk(model, start)).axes[0]
        dead, a, b = axes.transScale.transform([(0, 0), (0, 10), (0, 11)])[:, 1]
        return (b - a) / (b - dead), axes.get_yticks()

    share, ticks = share_of_the_step("a")
    assert share > 0.7 and 0 in ticks and not ((ticks > 1) & (ticks < 9)).any()
    assert share_of_the_step("dead")[0] == 1 / 11
