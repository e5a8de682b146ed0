"""The `volmill` command. Each command imports what it needs when it runs, to start fast."""

import os
from typing import NoReturn

from volmill import startup

__all__ = ["main"]


def main() -> NoReturn:
    """Run the command in `sys.argv`, in a process that is there for nothing else, and exit."""
    startup.keep_bytecode()
    startup.collect_garbage_less()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from volmill.cli.app import run_and_exit

    run_and_exit()
