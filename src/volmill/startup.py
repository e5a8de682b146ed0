"""Settings of the interpreter that shorten imports, for the processes that are volmill's own."""

import gc
import os
import sys


def keep_bytecode() -> None:
    """Cache the bytecode of what this process and its children import, as numba caches kernels.

    uv installs none, and many container images set this variable. Every command would then compile
    its libraries again, which triples the time that importing them takes. `python -B` is obeyed.
    """
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        sys.dont_write_bytecode = "-B" in sys.orig_argv[: -len(sys.argv)]


def collect_garbage_less() -> None:
    """Make full collections rare: they mostly walk imported modules, for a fifth of an import."""
    gc.set_threshold(*gc.get_threshold()[:2], 100)
