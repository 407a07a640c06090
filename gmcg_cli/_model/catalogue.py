"""What a problem's name refers to. Nothing heavy is imported until a problem is loaded."""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gmcg_cli._errors import InputError, nearest, unknown
from gmcg_cli._shipped import PROBLEMS
from gmcg_cli._text import read_python

if TYPE_CHECKING:
    from gmcg_cli._model.problem import Problem

PAPER_PROBLEMS = tuple(str(number) for number in range(1, 19))
DEFAULT_SIZE = 100
_CUTEST = "cutest:"
_MOST_IMPORTS = 3  # that are followed to find a build()


@cache
def shipped() -> dict[str, Path]:
    """The paper's problems by number, then the other shipped ones by name."""
    numbered = {str(int(path.name[1:3])): path for path in sorted(PROBLEMS.glob("p[0-9][0-9]_*.py"))}
    return numbered | {path.stem: path for path in sorted(PROBLEMS.glob("[!_]*.py")) if path not in numbered.values()}


def title(name: str) -> str:
    return ast.get_docstring(ast.parse(shipped()[name].read_bytes())) or ""


def dimensions(name: str, n: int) -> dict[str, int | None]:
    """A shipped problem's real n and m, without compiling it. None if n is too small for it."""
    from gmcg_cli._model.formulas.model import SizeError
    from gmcg_cli._model.formulas.problem_file import load_model

    try:
        model = load_model(shipped()[name], n)
    except SizeError:
        return {"n": None, "m": None}
    return {"n": model._n, "m": model._m}


def canonical(name: object) -> str:
    """The name as records spell it. Raises unless it has the form of a problem's name."""
    text = str(name).strip()
    if text.lower().startswith(_CUTEST):
        return _CUTEST + text[len(_CUTEST) :].strip()
    if is_file(text):
        return text
    key = text.lower().lstrip("0")
    if key in shipped():
        return key
    others = [other for other in shipped() if other not in PAPER_PROBLEMS]
    if nearest(text, others):
        raise unknown("problem", text, others)
    raise InputError(f"unknown problem '{text}'; use one that gmcg problems lists, FILE.py, FILE.nl or cutest:NAME")


def is_file(name: str) -> bool:
    return name.lower().endswith((".py", ".nl"))


def source_file(name: str, folder: Path = Path()) -> Path | None:
    """The file that defines the problem; a user's file is looked for from `folder`."""
    return folder / Path(name).expanduser() if is_file(name) else shipped().get(name)


def takes_size(name: str, folder: Path = Path()) -> bool:
    """A problem file is read but not run, since only a worker may crash or hang. In doubt, it takes a size."""
    path = source_file(name, folder)
    return path is not None and path.suffix.lower() == ".py" and _takes_argument(path, "build", _MOST_IMPORTS)


def _takes_argument(path: Path, function: str, imports: int) -> bool:
    """By the file's last statement about the function, which may import it from a neighbour."""
    try:
        statements = ast.parse(read_python(path)).body
    except (SyntaxError, ValueError):
        return True
    for statement in reversed(statements):
        match statement:
            case ast.FunctionDef(name, arguments, decorator_list=[]) | ast.Assign(
                [ast.Name(name)], ast.Lambda(arguments)
            ) if name == function:
                return bool(arguments.posonlyargs or arguments.args or arguments.vararg)
            case ast.ImportFrom(str(module), aliases) if imports:
                for alias in aliases:
                    if (alias.asname or alias.name) == function:
                        return _takes_argument(path.with_name(f"{module}.py"), alias.name, imports - 1)
        if any(_binds(node, function) for node in ast.walk(statement)):
            break
    return True


def _binds(node: ast.AST, name: str) -> bool:
    if isinstance(node, ast.Name):
        return node.id == name and isinstance(node.ctx, ast.Store)
    return name in (getattr(node, "name", None), getattr(node, "asname", None))


def import_reader(name: str) -> None:
    """Import what `load` needs for this kind of problem, with its kernels, and nothing that the other kinds need."""
    if name.startswith(_CUTEST):
        modules = ["cutest"]
    else:
        modules = ["nl.problem"] if name.lower().endswith(".nl") else ["compiled.problem", "compiled.canonical"]
    for module in modules:
        import_module(f"gmcg_cli._model.{module}")


def load(name: str, n: int, folder: Path = Path()) -> "Problem":
    path = source_file(name, folder)
    if path is None:
        from gmcg_cli._model.cutest import load_cutest

        return load_cutest(name.removeprefix(_CUTEST))
    if path.suffix.lower() == ".nl":
        from gmcg_cli._model.nl.problem import NlProblem

        return NlProblem(path)
    from gmcg_cli._model.compiled.problem import CompiledModel
    from gmcg_cli._model.formulas.model import SizeError
    from gmcg_cli._model.formulas.problem_file import load_model

    try:
        return CompiledModel(load_model(path, n))
    except SizeError as error:
        raise InputError(f"problem {name}: {error}") from error
