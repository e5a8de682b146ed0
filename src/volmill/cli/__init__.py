"""The `volmill` command. Each command imports what it needs when it runs, to start fast."""

from volmill.cli.app import main

__all__ = ["main"]
