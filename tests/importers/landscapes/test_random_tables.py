from fractions import Fraction
from pathlib import Path

import pytest
from table_maker import made

import loopforest as lf


def outline(values, neighbours):
    """A landscape without its names: each genotype's values, and those of its neighbours."""
    return sorted((own, sorted(values[other] for other in neighbours(trait))) for trait, own in values.items())


def true_outline(table):
    values = {own: tuple(condition[own] for condition in table.values) for own in table.values[0]}
    return outline(values, lambda own: [o for o in values if sum(a != b for a, b in zip(own, o, strict=True)) == 1])


def imported_outline(model):
    settings = [dict(own) for _, own in model.condition_settings] or [{}]
    values = {
        trait: tuple(Fraction(str(own.get(str(rate), rate))) for own in settings)
        for trait, rate in zip(model.traits, model.growth, strict=True)
    }
    return outline(values, lambda trait: [edge.target for edge in model.mutations if edge.source == trait])


@pytest.mark.usefixtures("flags")
def test_a_table_gives_its_landscape_or_a_question_and_nine_in_ten_need_no_flag():
    seeds, asked = range(400), 0
    for seed in seeds:
        table = made(seed)
        Path("t.csv").write_text(table.text, encoding="utf-8")
        try:
            model = lf.read_landscape("t.csv", 1)
        except lf.ModelError as error:
            assert "--" in str(error), table.text
            asked += 1
        else:
            assert imported_outline(model) == true_outline(table), table.text
    assert asked <= len(seeds) / 10
