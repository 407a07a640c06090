"""How a version of one of NumPy's functions is made known to formulas."""

from collections.abc import Callable
from inspect import signature
from typing import Any, TypeVar

from gmcg_cli._model.formulas.expression import VERSIONS
from gmcg_cli._model.formulas.refusals import refusal

F = TypeVar("F", bound=Callable[..., Any])


def version_of(*functions: Any) -> Callable[[F], F]:
    """A ufunc's method is given as the ufunc and the method's name. None is a function of a later NumPy."""

    def register(version: F) -> F:
        VERSIONS.update({function: _checked(function, version) for function in functions if function is not None})
        return version

    return register


def _checked(function: Any, version: Callable[..., Any]) -> Callable[..., Any]:
    """An argument of NumPy's that the version lacks is refused under NumPy's name."""

    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return version(*arguments, **options)
        except TypeError:
            try:
                signature(version).bind(*arguments, **options)
            except TypeError as error:
                name = function[0].__name__ if isinstance(function, tuple) else function.__name__
                raise refusal(f"numpy.{name} with these arguments", f"it {error}") from None
            raise

    return call
