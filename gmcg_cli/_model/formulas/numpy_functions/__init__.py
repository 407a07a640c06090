"""NumPy's functions on whole arrays, for formulas. Each takes NumPy's arguments, and gives its value or an error."""

from gmcg_cli._model.formulas.numpy_functions import calculus, moves, products, reductions  # noqa: F401
