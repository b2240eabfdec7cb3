import pandas as pd
import pytest

import loopforest as lf


def test_results_as_tables(example):
    model = example("therapy")
    for result in (lf.solve(model), lf.approx(model, "selection")):
        about = result.to_dict()
        assert result.to_pandas()["distribution"].to_dict() == about["distribution"]
        rows = (
            result.to_arrow("mutation")
            .select(["from", "to", "response_mutation"])
            .rename_columns(["from", "to", "value"])
        )
        assert rows.to_pylist() == about["response_mutation"]
    with pytest.raises(lf.QueryError, match="did you mean 'mutation'"):
        lf.solve(model).to_pandas(by="mutations")


def test_pandas_wherever_a_mapping_goes(example):
    model, doses = example("therapy"), pd.Series({"a": 2.0, "b": 3.0})
    assert model.at(doses) == model.at(doses.to_dict())
    assert lf.Filter(max_tagged=pd.Series({"slow": 1})) == lf.Filter(max_tagged={"slow": 1})
    assert len(lf.sweep(model, pd.Series({"a": "0:1:3", "b": [1, 2]}))) == 6
    frame = pd.DataFrame({"duration": [1, 2], "a": [2.0, 0], "b": [3.0, 1]})
    assert lf.cycle(model, frame).growth_rate == lf.cycle(model, [(1, doses), "2:a=0,b=1"]).growth_rate
    assert lf.uncertainty(model, errors=doses / 100, draws=5).draws == 5
    assert lf.optimize(model, pd.Series({"a": (1, 2)}), starts=1).parameters == {"a": 2}
