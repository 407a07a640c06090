"""The methods by name. A new one is a module and a line here."""

from typing import NamedTuple

from gmcg_cli._errors import unknown


class Entry(NamedTuple):
    label: str
    implementation: str  # module:class, a `Method` or a `Peer`
    rho: float | None = None  # the paper's value for most problems; None if the method takes no rho


METHODS = {
    "bp": Entry("BP", "bp:Bp", 0.0),
    "gmcg": Entry("GM+CG", "gmcg:GmCg", 50.0),
    "cg": Entry("CG", "cg:Cg", 10.0),
    "auto": Entry("auto", "auto.method:Auto"),
    "ipopt": Entry("Ipopt", "ipopt:Ipopt"),
    "trust-constr": Entry("trust-constr", "trust_constr:TrustConstr"),
}
_ALIASES = {"gm+cg": "gmcg", "pcg": "cg"}


def method_name(text: object) -> str:
    name = str(text).strip().lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    if name not in METHODS:
        raise unknown("method", text, METHODS)
    return name
