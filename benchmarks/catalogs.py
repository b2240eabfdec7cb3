"""Build and sum the complete graph on 9 traits, and a partial catalog of four loci."""

import duckdb
from measuring import command, example, scratch, seconds, show

import loopforest as lf

PARTIAL_FORESTS = 5_506_192  # of four loci, with at most four edges


def product_rate(folder):
    """The obvious layout, one row an exit, on 8 traits: on 9 it would take 1.4 billion rows."""
    built = lf.build(example("complete-8"), folder / "eight.duckdb")
    with duckdb.connect(folder / "long.duckdb") as connection:
        connection.execute(f"""
            ATTACH '{built.path}' AS catalog (READ_ONLY);
            CREATE TABLE exits AS
            SELECT forest_id, (s.trait_id * 8 + t.trait_id)::UTINYINT AS exit_id FROM catalog.forest_edges
            JOIN catalog.traits s ON s.name = source JOIN catalog.traits t ON t.name = target ORDER BY forest_id;
            CREATE TABLE weights AS SELECT range::UTINYINT AS exit_id, random() AS weight FROM range(64);
        """)
        products = "SELECT product(weight) AS w FROM exits JOIN weights USING (exit_id) GROUP BY forest_id"
        query = f"SELECT sum(w) FROM ({products})"
        return built.forests / seconds(lambda: connection.execute(query).fetchall())


with scratch() as folder:
    path = folder / "nine.duckdb"
    nine = lf.examples()["complete-9"]
    elapsed, memory = command("build", nine, "-o", path)
    built = lf.info(path)
    stored = built.forests / elapsed
    show("build complete-9, whole command", f"{stored / 1e6:.1f} M forests/s, {memory:.0f} MiB")
    show("size", f"{built.bytes / built.forests:.2f} bytes a forest")

    assert lf.solve(nine, catalog=path).refined_by is None
    summed = built.forests / seconds(lambda: lf.solve(nine, catalog=path))
    show("solve complete-9, in process", f"{summed / 1e6:.0f} M forests/s")
    show("its memory as a command", f"{command('solve', nine, '--catalog', path)[1]:.0f} MiB")
    plain = product_rate(folder)
    show("product() over one row an edge", f"{plain / 1e6:.1f} M forests/s; ours is {summed / plain:.0f} times that")

    partial_path = folder / "part.duckdb"
    few_edges = lf.Filter(max_edges=4)
    partial = PARTIAL_FORESTS / seconds(lambda: lf.build(example("tem-4-loci"), partial_path, few_edges, force=True))
    size = lf.info(partial_path).bytes / PARTIAL_FORESTS
    show("build tem-4-loci --max-edges 4, in process", f"{partial / 1e6:.1f} M forests/s, {size:.1f} bytes a forest")
    show("its share of the complete graph's rate", f"{partial / stored:.2f}")
