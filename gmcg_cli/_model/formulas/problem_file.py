"""Problem files: Python files whose ``build(n)`` or ``build()`` returns a `Model`, as the shipped ones do."""

import inspect
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType

from gmcg_cli._errors import InputError
from gmcg_cli._memory import TooLarge, require_memory
from gmcg_cli._model.formulas.model import BYTES_PER_VARIABLE, Model, SizeError
from gmcg_cli._scripts import importing_from, in_one_line
from gmcg_cli._text import read_python


def load_model(path: Path, n: int) -> Model:
    """Run the file and its `build`. Any mistake in it becomes an `InputError` with the file and line."""
    source = read_python(path)
    module = ModuleType("__gmcg_problem__")
    module.__file__ = str(path)
    folder = path.resolve().parent
    sys.modules[module.__name__] = module
    try:
        # stdout carries the results
        with importing_from(folder, lambda file: file.parent == folder), redirect_stdout(sys.stderr):
            exec(compile(source, str(path), "exec"), module.__dict__)
            build = module.__dict__.get("build")
            if not callable(build):
                raise InputError("a problem file must define build(n), which returns a Model")
            parameters = inspect.signature(build).parameters.values()
            if sized := any(each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD) for each in parameters):
                require_memory(BYTES_PER_VARIABLE * n, f"n = {n:,}")
            model = build(n) if sized else build()
    except (SizeError, TooLarge, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(_locate(error, path)) from error
    if not isinstance(model, Model):
        raise InputError(f"{path}: build() must return its Model, but returned {type(model).__name__}")
    return model


def _locate(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename or path}:{error.lineno}: {in_one_line(error)}"
    cause = error.__cause__ if isinstance(error.__cause__, InputError) else error  # NumPy may wrap ours in its own
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    return f"{path}{f':{lines[-1]}' if lines else ''}: {in_one_line(cause)}"
