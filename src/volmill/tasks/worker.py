"""Each worker of the embedded Ray imports this first."""

from volmill import startup

startup.collect_garbage_less()
