"""Make a model of a table of genotypes and growth rates, or ask. Start at `landscape`.

A table passes through `headers`, `genotype_columns`, `roles` and `measurements`. None of them takes a second
choice when its first is faulty.
"""
