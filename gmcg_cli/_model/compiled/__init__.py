"""From formulas to fast functions with exact sparse derivatives.

A source hands over `terms`, each one formula for many rows, and a `graph` of scalar operations, in which `grouping`
finds more terms. `derivatives` plans the chain rule as a list of products. For a term, `codegen` turns that plan into
one loop of machine code. What has no shape in common with much else stays on a `tape`, which interprets the plan.
A `Model`'s array formulas also have a `canonical` form, whose rounding is kept from release to release. Their loops
follow that, and fall back on the plan where it is not finite.

`code` joins the loops and the tape into functions. If `cuts` has taken long sums out of the graph, `chained` puts the
model's derivatives together again, and `lifted` offers the form with the sums as variables.
"""
