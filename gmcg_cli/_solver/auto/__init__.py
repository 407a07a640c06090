"""GM+CG with nothing to tune, for any mix of equalities, inequalities and bounds. docs/auto.md explains the design.

`method` alternates between `fast` steps and `safe` ones as `guard` tells it to, after `warm` ones if the start is near
a solution, and ends with the check of `saddles`. Steps go from one state of the `barrier` to the next through a
`subproblem`, and all solve with `system`.
"""
