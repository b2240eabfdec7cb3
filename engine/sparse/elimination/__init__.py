"""The steady state of a narrow or small graph, by elimination in balls, however many of its peaks nearly tie.

Symbols
-------
F, the gaps g and the excess δ are those of `loopforest.engine.sparse`. For a trial excess t, let B = t + g − F. No
entry of B off the diagonal is positive, so Gaussian elimination finds only positive pivots exactly if t > δ.

The anchor is eliminated last, and its pivot is the balance s(t). The pole is the excess of the model without the
anchor, and above it all other pivots are positive. There, substitution gives the vectors x and y that are 1 at the
anchor and solve the right and the left equations of all other traits. The balance rises with t and is concave, with the
slope y · x ≥ 1. If the anchor lies in the one leading class, δ lies above the pole, and s(δ) = 0.

Method
------
An order of elimination is planned from the graph alone. Bisection in doubles guesses δ and an anchor. Newton's method
on s then narrows a bracket for δ, in balls. A last elimination, with the whole bracket as t, encloses x and y. If the
bracket is too wide for that, the precision rises. Two peaks that exchange the share 10^−k of their lineages put the
pole that near to δ, and so take about k digits.

Why the bound holds
-------------------
Each end of the bracket is proven, by the sign of a pivot or by a tangent of s. If all pivots but the anchor's are
positive throughout the bracket, δ lies above the pole, so it is a simple eigenvalue and x and y are its vectors. Every
pivot rises with t, and every other number falls, so nothing cancels and the balls are hardly wider than they must be.

Modules
-------
`steady` is the way in, and raises the precision. `bracket` narrows δ, from the `guess` in doubles. `matrix` holds F and
g as numbers, `plan` orders the traits, and `factors` eliminates them, with `dense` for the last ones.
"""
