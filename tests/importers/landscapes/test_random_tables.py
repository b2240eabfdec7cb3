from fractions import Fraction
from pathlib import Path

import pytest
from table_maker import made

import loopforest as lf


def outline(values, neighbours):
    """A landscape without its names: each genotype's values, and those of its neighbours."""
    return sorted(
        (trait_values, sorted(values[other] for other in neighbours(trait))) for trait, trait_values in values.items()
    )


def true_outline(table):
    values = {genotype: tuple(condition[genotype] for condition in table.values) for genotype in table.values[0]}
    return outline(
        values,
        lambda genotype: [other for other in values if sum(a != b for a, b in zip(genotype, other, strict=True)) == 1],
    )


def imported_outline(model):
    settings = [dict(setting) for _, setting in model.condition_settings] or [{}]
    values = {
        trait: tuple(Fraction(str(setting.get(str(rate), rate))) for setting in settings)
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
