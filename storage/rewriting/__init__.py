"""Make users' queries quick without changing what they mean. Start at `rewrite`.

Method
------
The lists of `forests` (`loops`, `edges` and `root_component`) are built from a few stored integers, which is slow; see
`catalogs.relations`. Most queries only ask whether a list has some member, or show only a few rows. So we take
DuckDB's own parse tree of the query (`tree`) and change it in two ways:

1. A test for a member becomes a test on the stored integers (`members`). These are hidden columns of a twin of the
   relation, "packed forests", and are passed up through any subqueries and CTEs on the way (`scopes`).
2. Under ORDER BY and LIMIT, the stored rows are chosen first, and only those are unpacked (`rewrite`).

In a sample only `loops` is slow. Its hidden column is the short list of the traits without a loop. `list_tests` has the
tests for both kinds of catalog, and `loops_last` keeps a sample's `loops` from being built ahead of a join or a sort.

Example
-------
If the trait 'a' has the number 0, then

    SELECT count(*) FROM forests WHERE list_contains(loops, 'a')

becomes, but for parentheses and the name of its column,

    SELECT count(*) FROM "packed forests" AS forests WHERE forests."stored exit 0" = 1

which builds no list. "stored exit 0" is the digit of trait 0, and 1 is the digit for a loop.

Why the result is the same
--------------------------
- A list is defined as those of its possible members that pass their tests, and the rewrite uses the same tests.
  DuckDB itself decides which members equal the query's constant, so its rules for casts hold.
- The twin has the same rows and only adds columns, which each `*` is made to exclude. A query could notice them in
  other ways, as by hashing a whole row. So `understood` lists the constructs that cannot, and a query with any other
  runs as written.
- A column is added to a subquery only if that does not group its rows or make them distinct.
- As a last guard, the tree must survive being written as text and read again, and the new query must bind and give
  columns of the same types. Otherwise the query runs as written.

As always in SQL, rows whose order the query leaves open may come in another order.
"""
