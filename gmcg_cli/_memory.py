"""Refuse an allocation that cannot fit, before the operating system kills the process for it."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from gmcg_cli._clock import import_untimed
from gmcg_cli._errors import InputError

_ALWAYS_FITS = 2**26
_PROCESS = Path("/proc/self")
# For each version of cgroups: the limit, the use, and the prefix of the figures in memory.stat that include subgroups.
_CGROUP_FILES = {
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": ("memory.max", "memory.current", ""),
}


class TooLarge(InputError):
    """The problem does not fit in this machine's memory."""


def available_bytes() -> int:
    """What the machine has free, or less if a container, Slurm or systemd allows less."""
    machine = import_untimed("psutil").virtual_memory()
    free = int(machine.available)
    for folder, version in _cgroups(_PROCESS):
        limit_file, use_file, prefix = _CGROUP_FILES[version]
        with suppress(OSError, ValueError):  # no limit is no file, or the word "max"
            if (limit := int((folder / limit_file).read_text())) < machine.total:
                free = min(free, limit - _held(folder, use_file, prefix))
    return max(free, 0)


def require_memory(size: float, what: str) -> None:
    """Raise `TooLarge` unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise TooLarge(
            f"{what} is too large for memory: it needs at least {size / 1e9:,.1f} GB and {free / 1e9:,.1f} GB is free"
        )


def _held(folder: Path, use_file: str, prefix: str) -> int:
    """What a group's processes use, less the cached files that the kernel would drop for them."""
    try:
        figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(figures.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
        return int((folder / use_file).read_text()) - cached
    except (OSError, ValueError):
        return int(import_untimed("psutil").Process().memory_info().rss)


@cache
def _cgroups(process: Path) -> list[tuple[Path, str]]:
    """The folders of the process's memory cgroup and of its ancestors, each with its version."""
    try:
        return list(_mounted_cgroups(process))
    except (OSError, ValueError):  # not Linux
        return []


def _mounted_cgroups(process: Path) -> Iterator[tuple[Path, str]]:
    groups = {}
    for line in (process / "cgroup").read_text(errors="surrogateescape").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in (process / "mountinfo").read_text(errors="surrogateescape").splitlines():
        mount, system = line.split(" - ", 1)
        version, *_, options = system.split(" ")
        if version in groups and (version == "cgroup2" or "memory" in options.split(",")):
            root, top = (Path(field.replace(r"\040", " ")) for field in mount.split(" ")[3:5])
            # A container's mount shows only the part of the tree from its own group down.
            below = groups[version].relative_to(root) if groups[version].is_relative_to(root) else Path()
            yield from ((top / level, version) for level in (below, *below.parents))
