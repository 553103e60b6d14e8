"""The decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile with Numba, cached on disk and without the GIL, so a solve never holds up a scan.

    A division by zero gives inf or NaN, which the engine reports as Bad quality.
    """
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
