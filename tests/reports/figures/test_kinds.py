from pathlib import Path

import pytest

import loopforest as lf
from loopforest.reports.figures.kinds import CHAIN, LANDSCAPE, LIFE_CYCLE, TRAITS, kind_of

RELEASED = Path(__file__).parents[2] / "released"


def landscape(names, mu=1e-6, **options):
    return lf.read_landscape({"genotype": names, "growth": [1 + k / 10 for k in range(len(names))]}, mu, **options)


def two_stages(young, old):
    return lf.Model({young: 0.5, old: 2.8}, [(young, old, 0.5), (old, young, 2)], time="discrete")


MODELS = {
    "bits": (lambda: landscape(["00", "01", "10", "11"]), LANDSCAPE),
    "three alleles": (lambda: landscape(["AA", "AC", "AG", "CA", "CC", "CG"]), LANDSCAPE),
    "one substitution": (lambda: landscape(["WT", "S83L"]), LANDSCAPE),
    "per generation": (lambda: landscape(["0", "1"], per_generation=True), LANDSCAPE),
    "per generation, fast": (lambda: landscape(["00", "01", "10", "11"], 0.3, per_generation=True), LANDSCAPE),
    "ages 0 and 1": (lambda: two_stages("0", "1"), LIFE_CYCLE),
    "letters": (lambda: two_stages("J", "A"), LIFE_CYCLE),
    "words": (lambda: two_stages("juvenile", "adult"), LIFE_CYCLE),
    "rates": (lambda: lf.read_matrix([[-1, 1], [2, -2]], source="rows"), CHAIN),
    "chances": (lambda: lf.read_matrix([[0.5, 0.5], [0.1, 0.9]], source="rows", kind="projection"), CHAIN),
    "growth that is 0 for now": (lambda: lf.Model({"a": "s", "b": 0}, [("a", "b", 1)], {"s": 0}), TRAITS),
    "therapy": (lambda: lf.load_model(lf.examples()["therapy"]), TRAITS),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_has_the_same_kind_before_and_after_it_is_saved(name):
    make, kind = MODELS[name]
    lf.save_model(make(), "model.toml")
    assert kind_of(make()) is kind
    assert kind_of(lf.load_model("model.toml")) is kind


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("format-1", TRAITS),
        ("model-1-tables", TRAITS),
        ("model-1-changes", LANDSCAPE),
        ("model-1-sequences", LANDSCAPE),
    ],
)
def test_files_of_earlier_releases_have_a_kind(name, kind):
    assert kind_of(lf.load_model(RELEASED / f"{name}.toml")) is kind
