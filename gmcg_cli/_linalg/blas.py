"""The addresses of SciPy's Fortran routines, for kernels to call."""

from functools import cache

import numpy as np

from gmcg_cli._clock import import_untimed
from gmcg_cli._kernels.linker import address_in
from gmcg_cli._linalg.jit import Integers
from gmcg_cli._linalg.threads import pin_libraries

GEMM, GEMV, SYRK, TRSM, POTRF = range(5)  # places in `routines`


@cache
def routines() -> Integers:
    """A problem with a thin factor never asks, and does not wait for SciPy."""
    blas, lapack = (import_untimed(f"scipy.linalg.cython_{name}") for name in ("blas", "lapack"))
    pin_libraries()
    capsules = blas.__pyx_capi__ | lapack.__pyx_capi__
    return np.array([address_in(capsules[name]) for name in ("dgemm", "dgemv", "dsyrk", "dtrsm", "dpotrf")])
