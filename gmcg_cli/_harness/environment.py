"""The versions and the hardware that results were measured with."""

import hashlib
import os
import platform
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import psutil

import gmcg_cli
from gmcg_cli._solver.methods import label

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "symengine", "casadi", "unopy", "optiprofiler", "distributed")


@cache
def code_digest() -> str:
    """Changes with any source file that a run's numbers depend on."""
    package, digest = Path(gmcg_cli.__file__).parent, hashlib.sha256()
    for room in ("_kernels", "_linalg", "_model", "_solver"):
        for path in sorted([*(package / room).rglob("*.py"), *(package / room).rglob("*.ll")], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _ipopt_version() -> str:
    """CasADi does not tell, but it ships the header of the Ipopt that it holds."""
    header = metadata.distribution("casadi").locate_file("casadi/include/coin-or/IpoptConfig.h")
    return re.findall(r'#define IPOPT_VERSION "(.+)"', header.read_text())[0]


def _uno_version() -> str:
    return import_module("unopy").current_uno_version()


def _scipy_version() -> str:
    return f"of SciPy {metadata.version('scipy')}"


_PEER_VERSIONS: dict[str, Callable[[], str]] = {
    "ipopt": _ipopt_version,
    "trust-constr": _scipy_version,
    "uno": _uno_version,
    "slsqp": _scipy_version,
}


def _peer_version(method: str) -> str:
    try:
        return _PEER_VERSIONS[method]()
    except (ImportError, OSError, AttributeError, IndexError):
        return "of unknown version"


def describe(methods: Collection[str] = ()) -> dict[str, Any]:
    """The peers among `methods` get their own versions, which are not those of the packages that bring them."""
    versions = {"gmcg": gmcg_cli.__version__, "gmcg code": code_digest(), "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    versions |= {label(peer): _peer_version(peer) for peer in _PEER_VERSIONS if peer in methods}
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    hardware = {
        "processor": processor,
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": f"{platform.system()} {platform.machine()}",
    }
    return {"versions": versions, "hardware": hardware}
