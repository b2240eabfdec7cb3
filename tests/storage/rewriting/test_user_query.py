import pytest

from loopforest.storage.connection import connect
from loopforest.storage.rewriting.user_query import RELATIONS, UserQuery


@pytest.fixture(scope="module")
def parse():
    with connect() as connection:
        yield lambda text: UserQuery.parse(connection, text)


@pytest.mark.parametrize(
    ("text", "tables"),
    [
        ("SELECT count(*) AS forests, 'pathways' AS shown FROM Traits -- forest_edges", {"traits"}),
        ("SELECT edges FROM main.forests", {"forests"}),
        ("WITH forests AS (FROM edges) FROM forests", {"edges"}),
        ("WITH forests AS (FROM forests) FROM forests", {"forests"}),
        ("FROM (WITH forests AS (SELECT 1) FROM forests), forests AS f", {"forests"}),
        ("SELECT (SELECT max(share) FROM pathways) FROM range(3)", {"pathways"}),
        ("DESCRIBE pathways", {"pathways"}),
        ("SELECT 1", set()),
    ],
)
def test_tables(parse, text, tables):
    assert parse(text).tables == tables
    assert not parse(text).may_list_relations


@pytest.mark.parametrize("text", ["SHOW TABLES", "FROM information_schema.tables", "FROM query('FROM for' || 'ests')"])
def test_queries_that_may_reach_any_relation(parse, text):
    assert parse(text).may_list_relations


@pytest.mark.parametrize(
    "text",
    [
        "FROM forests WHERE root = 'x'",
        "FROM forests AS f WHERE 'x' <> f.ROOT",
        "FROM traits WHERE name NOT IN ('x')",
        "FROM traits WHERE name IN ['x']",
        "FROM traits WHERE list_contains(['x'], name)",
        "FROM edges WHERE source = 'x' AND tag = 'slow'",
        "FROM forests JOIN forest_edges AS e ON e.target = 'x'",
        "FROM forests SEMI JOIN (FROM forest_edges WHERE source = 'x') USING (forest_id)",
        "FROM forests WHERE 'x' IN loops",
        "FROM forests WHERE 'x' = ANY(root_component)",
        "FROM forests WHERE loops.list_contains('x')",
        "FROM forests WHERE list_has_all(loops, ['x'])",
        "FROM forests WHERE loops && ['x']",
        "FROM forests WHERE list_contains(edges, {source: 'x', target: 'x'})",
        "FROM forests WHERE edges[1].source = 'x'",
        "FROM forests WHERE edges[1]['target'] = 'x'",
        "SELECT list_filter(edges, lambda e: e.source = 'x') FROM forests",
        "SELECT sum(share) FILTER (path[-2] = 'x') FROM pathways",
        "SELECT CASE anchor WHEN 'x' THEN 'y' END FROM pathways",
        "FROM pathways WHERE path = ['x'] OR 'x' IN path[2:]",
        "WITH p AS (SELECT unnest(path) AS step FROM pathways) FROM p WHERE step = 'x'",
        "FROM (SELECT * EXCLUDE (path) FROM pathways) WHERE root = 'x'",
        "SELECT root AS trait FROM forests GROUP BY ALL HAVING trait = 'x'",
        "FROM traits WHERE EXISTS (FROM edges WHERE name = 'x')",
        "SELECT 1 UNION SELECT 2 FROM samples WHERE root = 'x'",
    ],
)
def test_strings_that_stand_for_traits(parse, text):
    assert {string.text for string in parse(text).trait_strings()} == {"x"}


@pytest.mark.parametrize(
    "text",
    [
        "FROM mine WHERE name = 'x'",
        "FROM mine, forests WHERE mine.root = 'x'",
        "FROM traits WHERE EXISTS (FROM mine WHERE name = 'x')",
        "FROM (SELECT 'x' AS root) WHERE root = 'x'",
        "FROM (VALUES ('x')) AS t(name) WHERE name = 'x'",
        "WITH traits AS (SELECT 'x' AS name) FROM traits WHERE name = 'x'",
        "WITH t(name) AS (SELECT tag, source AS name FROM edges) FROM t WHERE name = 'x'",
        "FROM (SELECT tag AS source FROM edges) WHERE source = 'x'",
        "FROM (SELECT * REPLACE (upper(name) AS name) FROM traits) WHERE name = 'X'",
        "FROM (SELECT name FROM traits UNION SELECT 'x') WHERE name = 'x'",
        "SELECT upper(root) AS root FROM forests GROUP BY ALL HAVING root = 'X'",
        "FROM traits WHERE name LIKE 'x%' OR name[1] = 'x' OR contains(name, 'x') OR name > 'x'",
        "SELECT list_filter(['x'], lambda root: root = 'x') FROM forests",
        "FROM pathways WHERE path = '[a, b]' OR array_to_string(path, '>') = 'a>b'",
    ],
)
def test_other_strings_are_left_alone(parse, text):
    assert parse(text).tree is not None
    assert parse(text).trait_strings() == []


def test_a_notice_gives_the_nearest_name_unless_the_table_is_the_owners(parse):
    query = parse("FROM pathways WHERE root IN ('VDGV', 'vdgv')")
    assert query.unknown_trait_notices(["FWAA", "VDGV"]) == (
        "The SQL has the unknown trait 'vdgv'; did you mean 'VDGV'?",
    )
    assert query.unknown_trait_notices(["FWAA", "VDGV"], RELATIONS - {"pathways"}) == ()
