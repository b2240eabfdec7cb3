"""Products of a landscape's matrix of mutation with a vector, from the landscape's rule and without its edges.

Each locus has a small dense matrix of the rates between its alleles. A `layout` arranges the genotypes so that BLAS can
multiply by those: a `tensor`, with its `blocks`, where most combinations of alleles are present, and `cliques` where
few are but loci have many alleles. `landscape` is the way in, and chooses between them.

`long_doubles` multiplies with more digits, and `halves` between the even and the odd genotypes.
"""
