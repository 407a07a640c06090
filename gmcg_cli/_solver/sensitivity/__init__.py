"""Derivatives of a solution, by the implicit function theorem.

`active_set` sharpens a solver's answer until it is plain which limits hold it, and `factor` solves with the matrix of
the optimality conditions there. `response` applies that to formulas, and `derivatives` checks that the result is a
derivative. The theorem fails on `kinks`, and needs help with `ties` and beside `steep` bounds.
"""
