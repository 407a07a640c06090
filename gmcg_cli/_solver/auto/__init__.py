"""GM+CG with nothing to tune. docs/auto.md explains the design.

`system` solves the Newton equations, `newton` makes a step of the solution, `relaxation` takes over when those steps
stall, and `method` decides between the two.
"""
