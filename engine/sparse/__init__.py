"""The steady state of a large model, with a proven bound on every number. Start at `steady`.

A few traits are the core, and one of them is the anchor. Every other trait i has x[i] = inflow[i] / (δ + gap[i]),
where the gap is from its diagonal entry to the largest, and δ is mean fitness less that largest. Nothing is
subtracted, so rare traits keep their digits. A `column` solves that line for one trait of the core, and the `core`
is then a small eigenproblem in balls. Guesses and iterations prove nothing: the bound comes from residuals.
"""
