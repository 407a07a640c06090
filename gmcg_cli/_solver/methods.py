"""The methods by name. A new one is a module and a line here; a name that ends in .py is a user's solver."""

from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._solver.options import Options


class Entry(NamedTuple):
    label: str
    implementation: str  # module:class, a `Method` or a `Peer`
    memory: int  # measured bytes for each variable, constraint and derivative entry, apart from fill
    rho: float | None = None  # the paper's value for most problems; None if the method takes no rho
    ignores: tuple[str, ...] = ()  # settings of the paper's other methods


class _Methods(dict[str, Entry]):
    def __missing__(self, method: str) -> Entry:
        if not is_solver_file(method):
            raise KeyError(method)
        return Entry(method, "peers.solver_file:SolverFile", 60)


METHODS = _Methods(
    {
        "bp": Entry("BP", "paper.bp:Bp", 170, 0.0, ("raise_rho", "omega_max")),
        "gmcg": Entry("GM+CG", "paper.gmcg:GmCg", 120, 50.0, ("inertia",)),
        "cg": Entry("CG", "paper.cg:Cg", 120, 10.0, ("inertia",)),
        "auto": Entry("auto", "auto.method:Auto", 60),
        "ipopt": Entry("Ipopt", "peers.ipopt:Ipopt", 200),
        "trust-constr": Entry("trust-constr", "peers.trust_constr:TrustConstr", 200),
        "uno": Entry("Uno", "peers.uno:Uno", 200),
        "slsqp": Entry("SLSQP", "peers.slsqp:Slsqp", 200),
    }
)
_ALIASES = {"gm+cg": "gmcg", "pcg": "cg"}
LIMITED_MEMORY = ("auto", "ipopt", "uno")
TIME_LIMIT = 3600.0  # in a campaign, and for a user's solver: without one, a run that hangs would never end


def is_solver_file(method: str) -> bool:
    return method.lower().endswith(".py")


def is_peer(method: str) -> bool:
    """A user's solver is one too."""
    return METHODS[method].implementation.startswith("peers.")


def label(method: str) -> str:
    return METHODS[method].label if method in METHODS else method


def method_name(text: object) -> str:
    """The name as records spell it."""
    if is_solver_file(name := str(text).strip()):
        return PurePath(name).as_posix()
    name = name.lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name not in METHODS:
        raise unknown("method", text, [*METHODS, "FILE.py"])
    return name


def resolve(method: str, options: Options) -> Options:
    """The options with the method's own choices filled in, and those that it ignores at their defaults."""
    default_rho, given = METHODS[method].rho, options
    if given.hessian == "limited-memory" and method not in LIMITED_MEMORY:
        raise InputError(f"the method {method} has no limited-memory Hessian; use one of {', '.join(LIMITED_MEMORY)}")
    if default_rho is None:
        options = Options(delta=given.delta, max_iter=given.max_iter, time_limit=given.time_limit)
        if method == "auto":
            options = replace(options, beta=given.beta, epsilon=given.epsilon, absolute=given.absolute)
        elif is_solver_file(method):
            limit = given.time_limit or TIME_LIMIT
            return replace(options, time_limit=limit, hessian="exact", passed=given.passed, solver_file=method)
        else:
            options = replace(options, stopping=given.stopping, passed=given.passed)
        return replace(options, hessian="exact" if method == "slsqp" else given.hessian or "exact")
    return replace(
        options,
        rho=default_rho if given.rho is None else given.rho,
        hessian=given.hessian or "differences",
        preconditioner=given.preconditioner if method == "gmcg" else "none",
        absolute=False,
        stopping="common",
    )
