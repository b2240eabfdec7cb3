"""Queries as people write them, in solves of the same catalog."""

import re
from pathlib import Path

import duckdb
from measuring import example, scratch, seconds, show

import loopforest as lf

MANUAL = (Path(__file__).parents[1] / "docs" / "sql.md").read_text()
EDGE = "{source: '4', target: '2'}"
SUM = "SELECT sum(weight) FROM weighted_forests"
TESTS = [
    "list_contains(root_component, '4')",
    "NOT list_has(loops, '2')",
    "'2' NOT IN root_component",
    f"{EDGE} IN edges",
]
QUERIES = [
    *(f"{SUM} WHERE {test}" for test in TESTS),
    f"{SUM} f WHERE list_contains(f.edges, {EDGE})",
    "SELECT sum(weight) FILTER (list_contains(loops, '2')) FROM weighted_forests",
    "WITH w AS (SELECT weight, root_component AS rc FROM weighted_forests) SELECT sum(weight) FROM w WHERE '4' IN rc",
    "SELECT loops, edges, weight FROM weighted_forests ORDER BY abs(weight) DESC LIMIT 5",
    "SELECT target, count(*) FROM forest_edges WHERE source = '4' GROUP BY ALL",
]
PATHWAYS = [
    "SELECT * FROM pathways",
    "SELECT root, sum(share) FROM pathways WHERE '2' IN path GROUP BY root",
]
PLAIN = [
    "SELECT count(*) FROM forests WHERE list_contains(root_component, '4')",
    "SELECT count(*) FROM forests WHERE list_contains(loops, '2')",
    QUERIES[-1],
    "SELECT count(*) FROM forests SEMI JOIN (FROM forest_edges WHERE source = '4' AND target = '2') USING (forest_id)",
]


def measure(name, limit, names, path):
    """`names` stand for the manual's traits 1, 2 and 4."""
    model = example(name)
    filter = lf.Filter(max_edges=limit, slow_below=None if "slow" in model.tags else model.mutation_rates().mean())
    lf.build(model, path, lf.Filter(max_edges=limit))
    solve = seconds(lambda: lf.solve(model, lf.Filter(max_edges=limit), catalog=path), 5)
    show(f"\n{name}: solve", f"{solve:.2f} s")

    def with_trait_names(text):
        return re.sub("'([124])'", lambda match: repr(names["124".index(match[1])]), text)

    def group(label, texts, run):
        for text in texts:
            cost = seconds(lambda text=text: run(with_trait_names(text))) / solve
            show(" ".join(text.split())[-58:], f"{cost:4.1f} solves ({label})")

    def in_sql(text):
        return lf.sql(path, text, slow_below=filter.slow_below)

    group("sql", QUERIES, in_sql)
    group("pathways", PATHWAYS, in_sql)
    group("--where", TESTS, lambda test: lf.select_forests(model, lf.Filter(max_edges=limit, where=test), catalog=path))
    group("recipe", re.findall("```sql\n(.*?)```", MANUAL, re.DOTALL), in_sql)
    with duckdb.connect(path, read_only=True) as plain:
        group("plain DuckDB", PLAIN, lambda text: plain.sql(text).fetchall())


with scratch() as folder:
    traits = example("complete-8").traits
    measure("complete-8", None, [traits[0], traits[1], traits[3]], folder / "complete.duckdb")
    measure("tem-4-loci", 4, ["0011", "0111", "1111"], folder / "loci.duckdb")
