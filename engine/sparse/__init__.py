"""The steady state of a large model, with a proven bound on every number.

Symbols
-------
F[i, j] is the rate of mutation from trait j to trait i, and is called a flow. The diagonal entry of a trait is its
growth rate less its rates of mutation. Its gap, g[i] ≥ 0, is how far that lies below the largest diagonal entry. The
excess, δ ≥ 0, is how far mean fitness lies above the largest. The frequencies x then solve

    (δ + g[i]) x[i] = Σ_j F[i, j] x[j],

and the reproductive values solve the same with F transposed. They are the right and the left vector. Neither side
subtracts anything, so rare traits keep their digits.

Method
------
A few traits, at the peaks where the population's ancestors sit, are the core. One of them is the anchor, at which both
vectors are 1. With δ and the entries of the core fixed, the equations of all other traits are linear, and are solved
once for each trait of the core. Such a solution is a column. What is left is an eigenproblem of the size of the core,
which is solved in balls, and gives a better δ.

Why the bound holds
-------------------
Guesses and iterations prove nothing, and need not. The bound comes from the residuals of the final vectors. `column`
turns a residual into a relative error of each entry of a column, `core` turns those into a ball for δ and a relative
error of both vectors, and `steady` makes sure that no other part of the model grows faster.

Modules
-------
`state` is the way in: it calls `steady`, and derives what users see, with `parameters` for responses to parameters.
`steady` chooses the way to an answer and raises the precision, and `search` finds the core and δ at one precision,
starting from `guess`. `system` holds F and g, `residuals` evaluates the equation above, and `linear` solves for
corrections. For reversible flows, `gradients` does most of `guess` and `linear`. `routes` serves pathways.

Models with many equal peaks defeat the search. `lumping` merges the traits that a model cannot tell apart, and
`elimination` solves narrow graphs in balls. `ties` finds classes that tie, and says why a model is refused.
Where many modes are slow on a wide graph, `multilevel` takes over both the guess and the corrections.
"""
