"""A user's solver: a Python file with ``solve(problem, **options)``. Only the point that it returns is believed."""

import inspect
import numbers
import sys
import traceback
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.public import PublicProblem, as_vector
from gmcg_cli._model.standard import Standard
from gmcg_cli._scripts import in_one_line
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.peers.multipliers import with_best_multipliers
from gmcg_cli._solver.peers.peer import Peer
from gmcg_cli._text import read_python

_OFFERED = ("delta", "max_iter", "time_limit")  # given to a `solve` that names them


class _TimeUp(BaseException):
    """Not an `Exception`, which a solver might catch and carry on."""


def _check_time(run: Run) -> None:
    try:
        run.check_time()
    except Stop:
        raise _TimeUp from None


class _Watched(PublicProblem):
    """NFV counts the calls of `objective` or of `constraints`, whichever are more, and NGR those of derivatives."""

    def __init__(self, run: Run, standard: Standard, x: Floats) -> None:
        super().__init__(standard.source)
        self.x0, self._run = standard.whole_x(x), run
        self._calls: Counter[str] = Counter()
        run.work.nfv = run.work.ngr = 0

    def _evaluate(self, name: str, *arguments: Any) -> Any:
        run, calls = self._run, self._calls
        _check_time(run)
        calls[name] += 1
        run.work.nfv = max(calls["objective"], calls["constraints"])
        run.work.ngr = max(calls["gradient"], calls["jacobian"])
        with run.evaluating:
            return super()._evaluate(name, *arguments)


class SolverFile(Peer):
    """A mistake in the file, or in what it returns, is an `InputError` with the file and line."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._path = Path(run.options.solver_file)
        self.name = self._path.name
        self._solve = self._attempt(self._load)

    def _load(self) -> Callable[[PublicProblem], Any]:
        """Afresh for each run, so that the file's variables carry nothing over from the last."""
        module, settings = ModuleType("__gmcg_solver__"), self.run.options
        module.__file__ = str(self._path)
        sys.modules[module.__name__] = module
        exec(compile(read_python(self._path), self._path, "exec"), module.__dict__)
        if not callable(solve := module.__dict__.get("solve")):
            raise InputError("a solver file must define solve(problem, **options)")
        signature = inspect.signature(solve)
        offered = {name: getattr(settings, name) for name in _OFFERED if name in signature.parameters}
        return lambda problem: solve(problem, **offered | settings.method_options)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except _TimeUp:
            raise self._void("time_limit", f"ran past the time limit of {self.run.options.time_limit:g} s") from None
        except MemoryError:
            raise
        except BaseException as error:
            raise InputError(self._located(error)) from error

    def _located(self, error: BaseException) -> str:
        """With the innermost line of the file, or of a module beside it."""
        if isinstance(error, SyntaxError) and error.filename:
            return f"{Path(error.filename).name}:{error.lineno}: {in_one_line(error)}"
        frames = [(Path(frame.filename), frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        places = [f"{path.name}:{line}" for path, line in frames if path.parent == self._path.parent]
        return f"{places[-1] if places else self.name}: {in_one_line(error)}".rstrip(": ")

    def launch(self, x: Floats) -> None:
        run, standard = self.run, cast(Standard, self.run.problem)
        run.work.nit = cast(int, None)  # unless the solver tells
        returned = self._attempt(self._solve, _Watched(run, standard, x))
        self._attempt(_check_time, run)
        with self.judging():
            x, u, z, nit = self._attempt(self._read, returned, standard.source.n, standard.source.m)
            run.work.nit = nit
            if nit is not None and nit > run.options.max_iter:
                cause = f"took {nit} iterations and max_iter is {run.options.max_iter}"
                raise self._void("iteration_limit", cause, " Raise max_iter to have it judged.")
            self._judge(standard, x, u, z)

    def _read(self, returned: Any, n: int, m: int) -> tuple[Any, ...]:
        if (
            isinstance(returned, tuple)
            and len(returned) in (2, 3)
            and np.ndim(returned[0])
            and not hasattr(returned, "x")
        ):
            returned = dict(zip("xuz", returned, strict=False))
        elif not isinstance(returned, Mapping):
            named = hasattr(returned, "x")
            returned = {key: getattr(returned, key, None) for key in (*"xuz", "nit")} if named else {"x": returned}
        if returned.get("x") is None:
            raise InputError("solve must return x, (x, u), or an object with x")
        nit = returned.get("nit")
        if nit is not None and not (isinstance(nit, numbers.Real) and float(nit).is_integer() and float(nit) >= 0):
            raise InputError(f"the returned nit must be a whole number, not {nit!r}")
        vectors = (
            None if returned.get(key) is None else as_vector(f"the returned {key}", returned[key], size)
            for key, size in (("x", n), ("u", m), ("z", n))
        )
        return *vectors, None if nit is None else int(float(nit))

    def _judge(self, standard: Standard, x: Floats, u: Floats | None, z: Floats | None) -> None:
        run, delta = self.run, self.run.options.delta
        if not all(np.isfinite(vector).all() for vector in (x, u, z) if vector is not None):
            raise self._void("no_progress", "returned a value that is NaN or infinite")
        if np.linalg.norm(moved := x - standard.whole_x(x[standard.free])) > delta:
            name = standard.source.variable_name(int(np.argmax(np.abs(moved))))
            raise self._void("no_progress", f"moved {name}, which its equal bounds fix")
        given = np.zeros(standard.m) if u is None else u[standard.binding], None if z is None else z[standard.free]
        iterate = Run(standard, run.options).start(x[standard.free], *given)  # not counted
        if not iterate.finite:
            raise self._void("no_progress", "returned a point where a function or derivative is not finite")
        if u is None or (z is None and run.has_inequalities):
            iterate = with_best_multipliers(run, iterate, keep_u=u is not None)
        run.latest = iterate
        if iterate.passes(delta):
            raise Stop("converged")
        if u is not None and iterate.c_norm <= delta and with_best_multipliers(run, iterate).passes(delta):
            message = "would pass the test, but its multipliers do not: their signs are those of F + u.c + z.x."
            raise Stop("no_progress", f"The x of {self.name} {message}")
        failure = f"a point that fails the test: {_misses(iterate, delta)}."
        if run.work.nit == run.options.max_iter:
            raise Stop("iteration_limit", f"{self.name} reached max_iter at {failure}")
        raise Stop("no_progress", f"{self.name} returned {failure}")

    def _void(self, status: str, cause: str, cure: str = "") -> Stop:
        return Stop(status, f"{self.name} {cause}, so its point is void, and F and the norms are the start's.{cure}")

    def optimise(self) -> None:
        self.launch(self.run.latest.x.copy())


def _misses(iterate: Iterate, delta: float) -> str:
    tests = (
        ("the constraint norm", iterate.c_norm, delta),
        ("the gradient norm", iterate.g_norm, delta * iterate.scale),
        ("complementarity", iterate.complementarity, delta * iterate.scale),
    )
    return "; ".join(f"{name} is {found:.2e}, above {most:.3g}" for name, found, most in tests if found > most)
