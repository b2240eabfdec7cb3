"""Make a model of a table of genotypes and growth rates, or ask. Start at `landscape`.

There are two stages. `roles` decides, with the rules of `headers`, `genotype_columns`, `grouping` and `value_columns`,
and returns an immutable `Layout`, in which each value has its condition, its errors and its count. `measurements` and
`assembly` build the landscape from that. No rule takes a second choice when its first is faulty.
"""
