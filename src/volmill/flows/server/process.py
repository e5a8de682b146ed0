"""A Prefect server on loopback that ends with its parent, however that ends.

Its argument is a port, or 0 for any. It first prints the port that it holds, or why it cannot.
"""

import os
import signal
import socket
import sys
import threading
import time

from volmill import startup
from volmill.flows.server import internals

_GRACE_SECONDS = 10.0


def main() -> None:
    try:
        listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
    except OSError as error:
        print(os.strerror(error.errno or 0))
        return
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    startup.collect_garbage_less()
    import uvicorn

    config = uvicorn.Config(
        internals.APP_FACTORY,
        factory=True,
        log_level="error",
        lifespan="on",
        timeout_graceful_shutdown=2,
    )
    uvicorn.Server(config).run([listener])


def _end_with_parent() -> None:
    """Only the parent holds the other end of standard input."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
