import numpy as np
import pytest
from landscapes import RULES, combinations, has_listed_its_edges, landscape, some_of, with_listed_edges

import loopforest as lf

NAMES = some_of(combinations(3, 4, 2, 3), 0.4)


@pytest.mark.parametrize("named_growth", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_products_have_the_values_and_parameters_of_their_texts(rule, named_growth):
    model = landscape(NAMES, rule, per_generation=True, named_growth=named_growth)
    assert not has_listed_its_edges(model)
    listed = with_listed_edges(model)
    np.testing.assert_array_equal(model.kind_rates(), listed.kind_rates())
    assert model.rates.texts_by_parameter() == listed.rates.texts_by_parameter()
    assert set(model.rates.codes.tolist()) == set(range(len(model.rates.texts)))
    assert list(model.rates.texts[2:5]) == listed.rates.texts[2:5]
    assert all(model.diagonal_entry(trait) == listed.diagonal_entry(trait) for trait in range(len(NAMES)))


@pytest.mark.parametrize(
    ("mu", "message"),
    [("0.5", "no entry of a step can be negative"), ("-1e-3", "cannot be negative"), ("9e299", "too large")],
)
def test_a_bad_product_is_refused(mu, message):
    with pytest.raises(lf.ModelError, match=message):
        landscape(NAMES, per_generation=True, mu=mu)
