"""Models written as formulas: the front end of problem files."""

from gmcg_cli._model.formulas import numpy_functions  # noqa: F401  (a formula that was unpickled needs them too)
