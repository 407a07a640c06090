"""Why a solution has no derivative."""

from gmcg_cli._errors import InputError


class NoDerivative(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the solution has no derivative here: {cause}")


class Irregular(NoDerivative):
    """The Hessian along the active limits is not positive definite. There may be many solutions."""


def singular(names: str = "") -> Irregular:
    return Irregular(
        "the Hessian along the active limits is singular, or too nearly so, and the model does not determine "
        f"{names or 'every variable'}; fix what is undetermined, or add a small quadratic term"
    )
