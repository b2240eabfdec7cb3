"""Make users' queries quick without changing what they mean. Start at `rewrite`.

The lists in `forests` are slow to build. So a test for a member becomes a test on the stored columns, and a query
for the first few rows unpacks only those. `understood` lists what a query may hold. Any other runs as written.
"""
