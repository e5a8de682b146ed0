"""The decorators that compile kernels, and the array types they exchange.

This is the only module that builds on private parts of numba: its dispatcher, cache and compiler.
`pyproject.toml` bounds numba's version for that reason.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel that is called, and not inlined, runs as whichever copy the process loaded first. Copies
# fuse different multiplications and additions, so results would depend on the process's history.
_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "nogil": True,
    "fastmath": {"contract"},
    "forceinline": True,
    "no_cfunc_wrapper": True,
}
_KERNELS = Path(__file__).parent
_IMPORT = re.compile(r"^from volmill\.kernels([\w.]*) import (\([^)]*\)|.*)", re.M)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk, until any source that the kernel rests on changes.

    Processes take turns at a kernel's cache: the first compiles, the others load its result.
    """
    return function if numba.config.DISABLE_JIT else cast(Function, _Kernel(function))


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, and that therefore needs no cache of its own."""
    return function if numba.config.DISABLE_JIT else cast(Function, _Inlined(function))


class _CodeToInline(JITCodeLibrary):  # type: ignore[misc]
    """Optimised code that becomes machine code only as a part of its callers."""

    def _finalize_final_module(self) -> None:
        # numba stores the address of a function's environment in a variable, which must exist.
        variables = (v for v in self._final_module.global_variables if "NumbaEnv" in v.name)
        empty = self._codegen._create_empty_module(self.name)
        self._codegen._add_module(parse_assembly("\n".join(map(str, [empty, *variables]))))
        self._finalize_dynamic_globals()
        self._finalized = True


class _CompilerToInline(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _CodeToInline(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Inlined(CPUDispatcher):  # type: ignore[misc]
    """A compiled function. Other compiled functions call its `callee` instead.

    They inline that, so no time goes into machine code or a Python wrapper for it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS))
        options = _OPTIONS | {"no_cpython_wrapper": True}
        self.callee = CPUDispatcher(
            function, targetoptions=options, pipeline_class=_CompilerToInline
        )

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self.callee)

    def __reduce__(self) -> str:
        """Pickle it by name, as any function, so that a worker uses its own cache."""
        return str(self.py_func.__qualname__)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba itself watches the kernel's own file alone, and would keep a helper's old code.
        self._cache_file._source_stamp = _source_stamp(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Skip numba's import of all that it can compile: cached code needs only its runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Kernel(_Inlined):
    """A compiled function whose calls from Python are cached on disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache = _Cache(function)

    def compile(self, signature: Any) -> Any:
        from filelock import FileLock

        lock = Path(self.stats.cache_path, f"{self.__module__}.{self.__name__}.lock")
        with global_compiler_lock, FileLock(lock):
            return super().compile(signature)


@cache
def _source_stamp(file: Path) -> str:
    """Return a hash of this file and of every kernel module that it imports, however indirectly."""
    source = file.read_text("utf-8")
    digest = hashlib.sha256(source.encode())
    for module, names in _IMPORT.findall(source):
        place = _KERNELS.joinpath(*module.split("."))
        for imported in (place, *(place / name for name in re.findall(r"\w+", names))):
            if imported.with_suffix(".py").is_file():
                digest.update(_source_stamp(imported.with_suffix(".py")).encode())
    return digest.hexdigest()
