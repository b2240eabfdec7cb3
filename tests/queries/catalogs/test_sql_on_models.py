import math
import re
import warnings

import duckdb
import pytest
from oracles import brute_force

import loopforest as lf

COUNT = "SELECT count(*) AS n FROM forests"


@pytest.fixture
def unit_free(example):
    """All rates carry the factor u, which changes no forest's rank or sign."""
    model = example("g4-selection")
    growth = {trait: f"u * {rate}" for trait, rate in zip(model.traits, model.growth_rates(), strict=True)}
    edges = [(e.source, e.target, f"u * {r}") for e, r in zip(model.mutations, model.mutation_rates(), strict=True)]
    return lf.Model(growth, edges, {"u": 1})


@pytest.mark.parametrize("kept", [None, lf.Filter(max_loops=1), lf.Filter(max_tagged={"slow": 1}, roots=["1"])])
def test_a_model_in_place_of_a_catalog(example, kept):
    model = example("therapy")
    expected = lf.count(model, kept).forests
    assert lf.sql(model, COUNT, filter=kept)["n"].to_pylist() == [expected]
    assert len(lf.sql(model, "FROM forest_edges", filter=kept)) == 3 * expected
    assert len(lf.sql(model, "FROM weighted_forests ORDER BY weight LIMIT 1000", filter=kept)) == expected


def test_the_command_builds_only_what_the_filter_keeps(cli, own_cache):
    output = cli("sql", "@tem-4-loci", COUNT, "--max-edges", "1", "--json")
    assert output.json == [{"n": 16 + 64 * 15}]
    assert not output.err
    assert "--max-edges" in cli("sql", "@tem-4-loci", COUNT, code=2).err


def test_views_of_a_large_catalog_agree_with_sql(example):
    lf.build(example("dhfr-3-loci"), "c.duckdb")
    query = "FROM forests WHERE forest_id % 97 = 0 ORDER BY forest_id"
    with duckdb.connect("c.duckdb", read_only=True) as plain:
        assert "JOIN" in plain.sql("SELECT sql FROM duckdb_views() WHERE view_name = 'forests'").fetchall()[0][0]
        rows = plain.sql(query).fetchall()
    assert rows == [tuple(row.values()) for row in lf.sql("c.duckdb", query).to_pylist()]


def test_families(example):
    model = example("therapy")
    listed = list(lf.forests(model, lf.Filter(connected=["4"], not_connected=["2"])))
    expected = [f for f in brute_force(model) if "4" in f.root_component and "2" not in f.root_component]
    assert len(listed) == len(expected) > 0
    assert set(listed) == set(expected)


@pytest.mark.parametrize("columns", ["*", "root, edges", "loops, edges"])
def test_drawing_the_rows_of_a_query(cli, example, columns):
    query = f"SELECT {columns} FROM weighted_forests ORDER BY abs(weight) DESC, forest_id LIMIT 3"
    model = example("therapy")

    def words(figure):
        return [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]

    rows, expected = lf.sql(model, query), words(lf.draw(model, lf.select_forests(model, top=3)))
    assert words(lf.draw(model, rows)) == words(lf.draw(model, rows.to_pandas())) == expected
    cli("draw", "@therapy", "--sql", query, "-o", "rows.svg")
    assert "select its edges" in cli("draw", "@therapy", "--sql", COUNT, "-o", "other.svg", code=2).err


@pytest.mark.parametrize("power", [-110, 110])
def test_weights_beyond_doubles(unit_free, power):
    scaled = unit_free.at({"u": f"1e{power}"})
    query = "SELECT weight_sign, log10_weight FROM log_weighted_forests ORDER BY forest_id"
    with warnings.catch_warnings():
        warnings.simplefilter("error", lf.Notice)
        weights = lf.sql(unit_free, "SELECT weight FROM weighted_forests ORDER BY forest_id")["weight"].to_pylist()
        logs = lf.sql(scaled, query).to_pydict()
    assert logs["weight_sign"] == [math.copysign(1, weight) for weight in weights]
    assert logs["log10_weight"] == pytest.approx([math.log10(abs(weight)) + 3 * power for weight in weights], abs=1e-12)

    def sizes(model):
        by_shape = {(f.root, f.edges): abs(f.weight) for f in lf.select_forests(unit_free, top=1000)}
        return [by_shape[forest.root, forest.edges] for forest in lf.select_forests(model, top=8)]

    assert sizes(scaled) == pytest.approx(sizes(unit_free), rel=1e-12)
    assert lf.solve(scaled, lf.Filter(where="weight_sign > 0")).forests == sum(weight > 0 for weight in weights)
    with pytest.warns(lf.Notice, match="The filter reads weight"):
        lf.solve(scaled, lf.Filter(where="weight >= 0"))
    with pytest.warns(lf.Notice, match="The query reads weight"):
        assert lf.sql(scaled, "FROM weighted_forests").column_names[7:] == ["weight"]


@pytest.mark.parametrize(("name", "trait"), [("tem-4-loci", "0000"), ("tem-4-loci", "0111"), ("dhfr-3-loci", "000")])
@pytest.mark.parametrize("equal", [False, True])
@pytest.mark.usefixtures("flags")
def test_advice_gives_an_answer(example, name, trait, equal):
    model = example(name)
    if equal:
        model = lf.Model(dict.fromkeys(model.traits, 1), [(e.source, e.target, 0.1) for e in model.mutations])
    with pytest.raises(lf.QueryError, match="raise --max-terms") as refusal:
        lf.formula(model, "ratio", trait=trait, max_terms=500)
    advice = re.findall(r"--(max-edges|max-loops) (\d+)", str(refusal.value))
    assert advice or equal or trait != "0111"
    for flag, most in advice:
        kept = lf.Filter(**{flag.replace("-", "_"): int(most)})
        formula = lf.formula(model, "ratio", kept, trait=trait, max_terms=500)
        assert formula.expression.subs(formula.values) > 0
