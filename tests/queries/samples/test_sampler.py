import pytest
from oracles import cube, random_model

import loopforest as lf
from loopforest.queries.samples.sampler import make_sampler

ONE_WAY = lf.Model({"a": 2, "b": 1, "c": 0.5}, [("a", "b", 0.1), ("b", "c", 0.1)])


@pytest.mark.parametrize("model", [random_model(3, 5), cube([genotype * 37 % 512 for genotype in range(512)], 0.01)])
def test_the_anchor_is_that_of_solve(model):
    assert model.traits[make_sampler(model).anchor] == lf.solve(model).anchor


def test_an_anchor_without_an_ancestral_share_is_refused():
    with pytest.raises(lf.QueryError, match="outside the leading class"):
        make_sampler(ONE_WAY, "b")


def test_a_reducible_model_gets_its_notice():
    assert "Not every trait can mutate into every other" in make_sampler(ONE_WAY).notices[0]


def test_a_measured_mean_fitness_that_leaves_the_anchor_no_weight_is_refused():
    with pytest.raises(lf.QueryError, match="equals the growth rate of c"):
        make_sampler(ONE_WAY, None, 0.5)


@pytest.mark.parametrize("mean_fitness", [0.7, 0.9])
def test_a_low_measured_mean_fitness_gives_signed_forests_but_no_paths(mean_fitness):
    sampler = make_sampler(ONE_WAY, None, mean_fitness)
    assert set(next(sampler.forests(0, 100, 1)).signs.tolist()) == {-1, 1}
    with pytest.raises(lf.QueryError, match="so low"):
        next(sampler.paths(2, 100, 1))
