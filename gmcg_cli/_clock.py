"""The clocks of a run. They stand still while a module is imported late, so that no time or time limit holds that."""

import sys
from importlib import import_module
from time import perf_counter, process_time
from types import ModuleType

from gmcg_cli._imports import import_quickly

_wall_lost = _cpu_lost = 0.0


def wall_time() -> float:
    return perf_counter() - _wall_lost


def cpu_time() -> float:
    return process_time() - _cpu_lost


def import_untimed(name: str) -> ModuleType:
    global _wall_lost, _cpu_lost
    if name in sys.modules:
        return import_module(name)  # which waits if another thread is still importing it
    wall, cpu = wall_time(), cpu_time()
    module = import_quickly(name)
    _wall_lost, _cpu_lost = perf_counter() - wall, process_time() - cpu
    return module
