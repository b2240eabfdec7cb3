"""Model files that a release wrote open whole. Those with blocks were written with the sizes for blocks lowered."""

from pathlib import Path

import pytest

import loopforest as lf

RELEASED = Path(__file__).parents[2] / "released"


def listed():
    model = lf.Model(
        {"wild": 1, "mutant": "1 - cost", "dead end": "1/3"},
        [("wild", "mutant", "mu", "slow"), ("mutant", "wild", "mu / 10"), ("mutant", "dead end", 1e-20)],
        {"cost": 0.1, "mu": 1e-8},
        {"treated": {"cost": 0.25, "mu": 1e-6}, "plain": {}},
        "Three traits",
        time="discrete",
    )
    return model.with_errors({"cost": 0.02, "wild": {"se": 0.03, "n": 4}}).with_errors({"cost": {"sd": 0.5}}, "treated")


def landscape(genotypes, **options):
    columns = {"genotype": genotypes * 2, "growth": [1, 0.5, 0.25, 1.5, 1.5, 0.75, 0.5, 2]}
    return lf.read_landscape(columns, 1e-6, **options)


MODELS = {
    "model-1-tables.toml": listed,
    "model-1-blocks.toml": listed,
    "model-1-sequences.toml": lambda: landscape(["00", "01", "10", "11"], per_generation=True),
    "model-1-changes.toml": lambda: landscape(["WT", "D87N", "S83L", "S83L+D87N"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_file_opens_whole(name):
    loaded, expected = lf.load_model(RELEASED / name), MODELS[name]()
    assert loaded == expected
    assert loaded.errors == expected.errors != {}
    assert loaded.condition_errors == expected.condition_errors
