"""The one decorator that compiles kernels, and the array types they exchange."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel that is called, and not inlined, runs as whichever copy the process loaded first. Copies
# fuse different multiplications and additions, so results would depend on the process's history.
_OPTIONS = {
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "forceinline": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    Processes take turns at a kernel's cache: the first compiles, the others load its result.
    """
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        return function
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        from filelock import FileLock

        lock = Path(dispatcher.stats.cache_path, f"{function.__module__}.{function.__name__}.lock")
        with global_compiler_lock, FileLock(lock):
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper for kernels alone, which needs no cache of its own."""
    return cast(Function, numba.njit(**_OPTIONS)(function))
