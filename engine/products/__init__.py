"""Products of a landscape's matrix of mutation with a vector, from the landscape's rule and without its edges.

`landscape` is the way in. `tensor` places the genotypes among all combinations of alleles, and `blocks` multiplies
there.
"""
