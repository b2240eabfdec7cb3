"""Rewritten queries against the same queries untouched."""

import duckdb
import numpy as np
import pytest
from oracles import random_model

import loopforest as lf
from loopforest.queries.catalogs import sql_exact as sql_module
from loopforest.storage.rewriting.rewrite import rewrite_query
from loopforest.storage.sql_text import literal

NAMES = ["it's", 'a "b"', "A", "a", "1", "01", "NULL", "é; --", "x\\y", "loops"]
TESTS = [
    "list_contains({t}root_component, {a})",
    "NOT list_has({t}loops, {a})",
    "{a} IN {t}loops",
    "{a} NOT IN {t}root_component",
    "ARRAY_CONTAINS({t}LOOPS, 'nobody')",
    "{t}loops.contains({a})",
    "{a} = ANY({t}loops)",
    "list_position({t}loops, {a}) IS NOT NULL",
    "list_has_any({t}root_component, [{a}, {b}, NULL])",
    "list_has_all({t}loops, [{a}, {b}])",
    "[{a}] <@ {t}loops",
    "len({t}edges) > len({t}root_component)",
    "list_contains({t}edges, {{source: {s}, target: {e}}})",
    "{{'source': {s}, 'target': {e}}} NOT IN {t}edges",
    "list_contains({t}edges, {{target: {e}, source: {s}}})",
    "list_contains({t}loops, {t}root) OR list_contains({t}root_component, {b})",
]
QUICK = [
    "SELECT * FROM forests WHERE {}",
    "SELECT forest_id, {}, 1e0 / 3 FROM weighted_forests",
    "SELECT root, count(*) FILTER ({}) FROM forests GROUP BY ALL",
    "SELECT {} AS yes, count(*) FROM forests GROUP BY ALL",
    "SELECT f.*, t.name FROM forests f, traits t WHERE {f} AND t.trait_id = 0",
    "FROM (SELECT * FROM (FROM weighted_forests WHERE weight > 1e-3)) WHERE {}",
    "WITH c AS (FROM forests) SELECT *, (SELECT count(*) FROM c WHERE NOT ({})) FROM c WHERE {} UNION ALL "
    "SELECT *, 0 FROM c",
    "WITH c AS (SELECT root, loops AS l, edges, root_component FROM forests), "
    "d AS (SELECT l AS loops, * FROM c) FROM d WHERE {}",
    "SELECT mine.id, {f} FROM mine LEFT JOIN forests f ON f.forest_id = mine.id",
    "SELECT * FROM mine JOIN forests f ON f.forest_id = mine.id AND ({f})",
    "SELECT * FROM forests f JOIN forests g USING (forest_id) WHERE ({f}) AND len(g.loops) < 2",
    "SELECT * FROM weighted_forests WHERE {} ORDER BY abs(weight) DESC, forest_id LIMIT 5 OFFSET 1",
    "SELECT edges, -forest_id AS k FROM forests f WHERE {f} ORDER BY k LIMIT 3",
]
OTHERS = [
    "SELECT id FROM mine WHERE {}",
    "WITH forests AS (FROM mine) SELECT id FROM forests WHERE {}",
    "SELECT forest_id FROM forests WHERE EXISTS (FROM mine WHERE id = forest_id AND ({}))",
    "SELECT forest_id FROM forests SEMI JOIN mine ON id = forest_id WHERE {}",
    "SELECT id FROM mine ANTI JOIN forests ON id = forest_id + 2 WHERE {}",
    "SELECT id FROM (SELECT * FROM mine, forests WHERE id = forest_id) WHERE {}",
    "SELECT id FROM mine FULL JOIN forests USING (root, loops, edges, root_component) WHERE {}",
    "SELECT f FROM forests f WHERE {}",
    "SELECT count(COLUMNS(*)) FROM forests WHERE {}",
    "FROM (SELECT * REPLACE (loops AS root_component, root_component AS loops) FROM forests) WHERE {}",
    "FROM forests AS f(forest_id, root, a, b, root_component, edges, loops) WHERE {}",
    "FROM (SELECT DISTINCT root, loops, edges[:1] AS edges, root_component FROM forests) WHERE {}",
    "SELECT {}, count(*) FROM forests GROUP BY root, loops, edges, root_component",
    "FROM (SUMMARIZE SELECT n_loops FROM forests WHERE {}) SELECT count",
    "SELECT forest_id, [len(loops) FOR loops IN [[1], [2, 3]]] FROM forests WHERE {}",
    "SELECT edges, count(*) OVER () FROM forests WHERE {} ORDER BY forest_id LIMIT 3",
    "SELECT unnest(root_component) AS u, forest_id FROM forests WHERE {} ORDER BY 2, 1 LIMIT 4",
    "SELECT forest_id, list_contains(loops, NULL), name IN loops FROM forests, (VALUES ('a'), (NULL)) v(name) WHERE {}",
]

WHOLE_ROWS = [
    "f",
    "F.to_json()",
    "f.hash()",
    "hash(f)",
    "f::VARCHAR",
    "[f.to_json() FOR x IN [1]]",
    "(SELECT f.hash())",
]
WHOLE_ROWS += ["(SELECT hash(s) FROM (SELECT f.*) s)", "hash(*COLUMNS(*))", "hash(*COLUMNS(f.*))", "#2"]
WHOLE_ROWS += ["* REPLACE (hash(*COLUMNS(*)) AS root)", "(SELECT count(*) FROM (DESCRIBE SELECT f.*))"]
SOURCES = [
    "SELECT {} FROM forests f WHERE len(loops) = 1",
    "SELECT {} FROM (SELECT root, loops FROM forests) f WHERE '1' IN loops",
    "WITH f AS (FROM forests) SELECT {} FROM f WHERE '1' IN f.loops",
    "SELECT {}, loops FROM forests f ORDER BY forest_id LIMIT 3",
    "SELECT {} FROM (SELECT 1e0 / 3, len(loops) + 1e0 FROM forests) f",
]
# Items of a subquery, and a name that may mean another column than it seems to.
SHADOWS = [
    ("unnest({loops: ['q']}), loops", "loops"),
    ("unnest({loops: ['q']}) AS other, *", "loops"),
    ("unlist([{l: ['q']}], recursive := true), loops AS l", "l"),
    ("loops, loops, root_component AS loops_1", "loops_1"),
    ("['q'] AS l, ['q', 'r'] AS L, loops AS l_1", "l_1"),
    ("* EXCLUDE (loops), ['q'] AS loops, loops", "loops"),
    ("* RENAME (root_component AS loops)", "loops"),
    ("COLUMNS('root_(component)') AS '\\1', loops AS component", "component"),
    ("['q'] AS loops, *", "loops"),
    ("'abc', loops AS \"'abc'\"", "\"'abc'\""),
    ('loops, 7 AS "stored 0"', "loops"),
    ("{loops: ['q']} AS s, s.loops, loops", "loops"),
]
CORNERS = [
    *(source.format(row) for source in SOURCES for row in WHOLE_ROWS),
    *(f"SELECT len({name}) FROM (SELECT {items} FROM forests)" for items, name in SHADOWS),
    *(f"WITH c AS (SELECT {items} FROM forests) SELECT len({name}) FROM (FROM c)" for items, name in SHADOWS),
    "SELECT forests.hash() FROM forests WHERE len(loops) = 1",
    "SELECT main.hash() FROM forests main WHERE len(loops) = 1",
    "SELECT edges.hash() FROM (SELECT loops FROM forests) edges WHERE len(loops) = 1",
    "WITH edges AS (SELECT loops FROM forests) SELECT hash(edges) FROM edges WHERE len(loops) = 1",
    "SELECT hash(unnamed_subquery) FROM (FROM forests) WHERE len(loops) = 1",
    "SELECT hash(s) FROM forests f, LATERAL (SELECT f.*) s WHERE len(f.loops) = 1",
    "SELECT count(*) FROM forests WHERE EXISTS (FROM forests WHERE len(loops) = 3 AND main.forests.n_loops = 0)",
    "SELECT len(loops) FROM (SELECT ['q'] AS loops) a POSITIONAL JOIN (SELECT root FROM forests) b",
    "SELECT count(*) FROM forests f NATURAL JOIN forests g WHERE len(f.loops) = len(g.root_component)",
    "WITH c AS (FROM forests) SELECT count(len(loops)) FROM c TABLESAMPLE 5 ROWS",
    "WITH c(root_component, loops) AS (SELECT loops, root_component FROM forests) SELECT len(loops) FROM c",
    "SELECT len(loops) FROM (SELECT loops, root_component FROM forests) s(root_component, loops)",
    "SELECT root_component AS loops FROM forests ORDER BY len(loops), forest_id LIMIT 9",
    "SELECT * REPLACE (root_component AS loops) FROM forests ORDER BY len(loops), forest_id LIMIT 9",
    "SELECT root_component AS loops, len(alias.loops) FROM forests alias",
    "SELECT loops, len(loops) + count(*) FROM forests GROUP BY ALL",
    "SELECT len(loops) + count(*) FROM forests GROUP BY ALL",
    "SELECT '1' IN loops OR count(*) > 3 FROM forests GROUP BY ALL",
    "SELECT '1' IN loops, list_has(loops, '1'), count(*) FROM forests "
    "GROUP BY CUBE ('1' IN loops, list_has(loops, '1'))",
    "SELECT len(loops) FROM forests UNION ALL BY NAME SELECT len(loops) FROM (SELECT ['q'] AS loops)",
    "WITH RECURSIVE c AS (SELECT loops FROM forests UNION SELECT loops[2:] FROM c) SELECT len(loops) FROM c",
]
STILL_QUICK = [
    "SELECT count(*) FROM forests, edges WHERE len(edges) = edge_id",
    "SELECT f.loops, root.upper() FROM forests f WHERE '1' IN loops ORDER BY ALL",
    "SELECT len(l) FROM (SELECT 2 * n_loops AS twice, loops AS l FROM forests)",
    "SELECT * EXCLUDE (edges) FROM forests FULL JOIN range(3) r(n) ON n = n_loops WHERE '1' IN loops",
]


@pytest.fixture
def run_both_ways(monkeypatch):
    """Gives a query's rows rewritten and untouched, and whether it was rewritten."""

    def run(query, model):
        outcomes = []

        def spy(connection, relations, text):
            quick = rewrite_query(connection, relations, text)
            for version in (quick, text):
                rows = connection.sql(version)
                outcomes.append((str(rows.types), sorted(map(repr, rows.fetchall()))))
            outcomes.append(quick != text)
            return quick

        monkeypatch.setattr(sql_module, "rewrite_query", spy)
        lf.sql("c.duckdb", query, model)
        return outcomes

    return run


def odd_catalog(rng, seed):
    """The model lists the catalog's traits in another order."""
    plain = random_model(seed, 4)
    names = dict(zip(plain.traits, map(str, rng.choice(NAMES, 4, replace=False)), strict=True))
    growth = list(zip(names.values(), plain.growth_rates().tolist(), strict=True))
    edges = [(names[edge.source], names[edge.target], str(edge.rate)) for edge in plain.mutations]
    lf.build(lf.Model(dict(growth), edges), "c.duckdb")
    with duckdb.connect("c.duckdb") as connection:
        connection.execute(
            "CREATE TABLE mine AS SELECT forest_id * 3 - 3 AS id, root, root_component AS loops, edges[2:] AS edges, "
            "CASE WHEN forest_id % 4 > 0 THEN list_append(loops, NULL) END AS root_component FROM forests"
        )
    return lf.Model(dict(growth[::-1]), edges)


@pytest.mark.parametrize("seed", range(len(TESTS)))
def test_rewriting_changes_no_result(seed, run_both_ways):
    rng = np.random.default_rng(seed)
    model = odd_catalog(rng, seed)
    for number, shape in enumerate(QUICK + OTHERS):
        if (number + seed) % 3:
            continue
        edge = model.mutations[int(rng.integers(len(model.mutations)))]
        chosen = [*map(str, rng.choice(model.traits, 2)), edge.source, edge.target]
        words = dict(zip("abse", map(literal, chosen), strict=True))
        bare, owned = (TESTS[seed].format(t=owner, **words) for owner in ("", "f."))
        query = shape.format(bare, bare, f=owned)
        quick, slow, changed = run_both_ways(query, model)
        assert quick == slow, query
        assert changed or shape in OTHERS, query


@pytest.mark.parametrize("seed", range(len(TESTS)))
def test_where_keeps_the_forests_that_plain_duckdb_does(seed):
    model = odd_catalog(np.random.default_rng(seed), seed)
    edge = model.mutations[0]
    words = dict(zip("abse", map(literal, [*model.traits[:2], edge.source, edge.target]), strict=True))
    test = TESTS[seed].format(t="", **words)
    kept = lf.sql("c.duckdb", "SELECT forest_id FROM forests ORDER BY ALL", model, filter=lf.Filter(where=test))
    with duckdb.connect("c.duckdb", read_only=True) as plain:
        expected = plain.sql(f"SELECT forest_id FROM forests WHERE {test} ORDER BY ALL").fetchall()
    assert kept["forest_id"].to_pylist() == [number for (number,) in expected]


@pytest.mark.parametrize("whole_row", ["to_json(weighted_forests)", "to_json(struct_pack(*COLUMNS(*)))"])
def test_a_filter_on_a_whole_row_sees_no_stored_column(example, whole_row):
    kept = lf.Filter(max_loops=1, where=f"{whole_row}::VARCHAR NOT LIKE '%stored%'")
    expected = lf.solve(example("therapy"), lf.Filter(max_loops=1))
    assert lf.solve(example("therapy"), kept).forests == expected.forests


def test_whole_rows_and_shadowed_names_keep_their_meaning(example, monkeypatch):
    lf.build(example("therapy"), "c.duckdb")
    wrong, compared, changed = [], [], []

    def rows(connection, text):
        return sorted(map(repr, connection.sql(text).fetchall()))

    def compare_all(connection, relations, text):
        """On one connection, as opening the catalog takes longer than a query."""
        for query in CORNERS + STILL_QUICK:
            quick = rewrite_query(connection, relations, query)
            try:
                expected = rows(connection, query)
            except (duckdb.BinderException, duckdb.ParserException):
                # DuckDB 1.5 refuses about a third, such as `f.hash()`. A rewrite must not make them run.
                assert quick == query
                continue
            compared.append(query)
            if quick != query:
                changed.append(query)
                if rows(connection, quick) != expected:
                    wrong.append(query)
        return text

    monkeypatch.setattr(sql_module, "rewrite_query", compare_all)
    lf.sql("c.duckdb", "FROM forests, edges LIMIT 0")
    assert wrong == []
    assert len(compared) > len(CORNERS) / 2
    assert set(STILL_QUICK) <= set(changed)


def test_columns_keep_their_names(example):
    lf.build(example("therapy"), "c.duckdb")
    query = "SELECT '1' IN loops, 1e0 / 3, * FROM (SELECT list_has(loops, '2'), loops FROM forests)"
    with duckdb.connect("c.duckdb", read_only=True) as plain:
        assert lf.sql("c.duckdb", query).column_names == plain.sql(query).columns
