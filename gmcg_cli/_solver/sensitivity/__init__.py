"""Derivatives of a solution, by the implicit function theorem.

`active_set` sharpens a solver's answer until it is plain which limits hold it. `factor` solves with the matrix of the
optimality conditions there, and `derivatives` applies that to formulas. Each refuses where the theorem does not apply.
"""
