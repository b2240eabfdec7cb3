"""Draw forests and paths by their weight.

Symbols
-------
In a forest, each trait but the root takes one exit: its loop, which weighs λ − R, or an edge, which weighs its rate.
B is λ − R − M, and A is the same with the absolute value of each loop. The forests in which the anchor leads to the
root weigh W[root, anchor] together.

Method
------
A forest is drawn in two parts, by its absolute weight, and carries its sign (Wilson 1996, "Generating random spanning
trees more quickly than the cover time").

1. The path from the anchor to the root is a random walk with its cycles erased.
2. Each trait off the path draws an exit by its absolute weight. Those on a cycle draw again, until no cycle is left.

Why the law holds
-----------------
The forests with a given path weigh, in absolute value, the product of its rates times the determinant of A without
its traits. Let x be 1 at the anchor and solve A x = 0 at all other traits. A walk from the root that steps from y back
to p with a chance proportional to rate(p → y) x[p] ends at the anchor. Its erasure is a given path with a chance of
that same weight over x[root] det A[without the anchor]. So x[root] is the absolute weight of all the root's forests,
up to a factor that all roots share. Only ratios of neighbours' x enter a step, so a rare root costs no more than a
common one. The transposed equations give a walk forwards with the same law. With B in place of A, all is still
positive, and paths come by their true shares.

Modules
-------
`sampler` is the way in, and `batches` has what it yields. `weights` says what it needs of a model, which
`small_models` and `large_models` provide. `routes` chooses how to draw a path: by `walks`, or `stepwise` with
`elimination` where a walk would circle for too long. `branches` draws the rest of a forest. All of them draw edges with
`choices`, hold lists in `ragged`, and count their steps in `effort`.
"""
