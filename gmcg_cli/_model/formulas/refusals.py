"""What formulas cannot do, each with the way to write it."""

from gmcg_cli._errors import InputError

NO_NUMBER = (
    "a formula has no numeric value yet; use NumPy's functions (np.sin), not math's, gmcg_cli.lookup(spline, x) for a "
    "spline, and np.stack to make an array of formulas"
)
NO_TRUTH = "a formula is neither true nor false: its form cannot depend on variables or parameters"
NO_TRUTH_OF_COMPARISON = (
    "a comparison of formulas is neither true nor false; for a range, or a NumPy array of formulas, use "
    "constrain(formula, lower=a, upper=b), and for min and max, np.minimum and np.maximum, with np.stack for a list"
)
STRICT = "a constraint cannot be strict; use ==, <= or >= (for min and max: np.minimum, np.maximum)"
ASSIGNMENT = "a formula's entries cannot be assigned; fill a list or np.zeros_like(x), or use np.concatenate"

_ADVICE = {
    "max amax nanmax": "add a variable t, constrain x <= t, and use t",
    "min amin nanmin": "add a variable t, constrain x >= t, and use t",
    "ptp": "add two variables, constrain low <= x and x <= high, and use high - low",
    "solve inv pinv lstsq": "add variables y, and constrain A @ y == b",
    "det slogdet cholesky": "add a triangular L of variables, constrain L @ L.T == A, and use L's diagonal",
    "eig eigh eigvals eigvalsh svd": "add variables v and s, and constrain A @ v == s * v and v @ v == 1",
    "sign heaviside copysign": "it jumps, and np.tanh(x / width) is a smooth step",
    "floor ceil rint round around trunc fix remainder fmod floor_divide": "it jumps, and variables are continuous",
    "sort argsort argmax argmin median quantile percentile": "the order of the entries is not known before the solve",
    "nansum nanmean nan_to_num isnan isfinite": "leave out the missing data with a mask, as in x[~np.isnan(data)]",
    "fmax fmin": "use np.maximum or np.minimum",
    "logsumexp": "use np.log(np.exp(x).sum()), or np.logaddexp",
    "softmax log_softmax": "use np.exp(x) / np.exp(x).sum()",
    "interpolate": "use gmcg_cli.lookup(spline, x)",
    "cbrt": "use x ** (1 / 3), with x > 0",
    "piecewise": "use np.where with a condition of data, np.minimum, np.maximum or gmcg_cli.lookup",
}
_BY_NAME = {name: advice for names, advice in _ADVICE.items() for name in names.split()}
_OTHERWISE = "write it with arithmetic, sums and functions such as np.exp, or fit a spline to it for gmcg_cli.lookup"


def missing_method(name: str) -> str:
    return f"a formula has no attribute '{name}'" + (f"; {_BY_NAME[name]}" if name in _BY_NAME else "")


def refusal(function: str, advice: str | None = None) -> InputError:
    """`function` is a name such as "numpy.linalg.solve"."""
    advice = advice or _BY_NAME.get(function.rpartition(".")[2], _OTHERWISE)
    return InputError(f"{function} cannot be used in a formula; {advice}")
