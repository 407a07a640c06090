"""GM+CG with nothing to tune, for any mix of equalities, inequalities and bounds. docs/auto.md explains the design.

`method` chains the phases: `warm`, `fast` and `safe` steps, and the `restoration` that finds a problem infeasible.
A step goes from one state of the `barrier` to the next through a `subproblem`, and solves with `system`. The `course`
takes each new state to the `guard`, which sees progress, and to the `judge`, which applies the test of `success`.
"""
