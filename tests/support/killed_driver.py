"""Calibrates MARKET into copies of STORE under FOLDER, killed at a later step each time.

A step is any opening, renaming, making or removing of a file of the store, as audit events show.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

import volmill
from tests.support import toys

_EVENTS = {"open", "os.rename", "os.mkdir", "os.remove"}


def main(market, store, folder):
    toys.register(dict.__setitem__, flat_surface=True)
    watch = {"store": None, "steps": [], "fatal": None}

    def audit(event, arguments):
        if event in _EVENTS and watch["store"] and str(arguments[0]).startswith(watch["store"]):
            if len(watch["steps"]) == watch["fatal"]:
                os.kill(os.getpid(), signal.SIGKILL)
            watch["steps"].append(event)

    def calibrate(copy, fatal):
        shutil.copytree(store, copy)
        watch.update(store=str(copy), steps=[], fatal=fatal)
        volmill.calibrate(market, ["anchored"], copy)
        watch.update(store=None)

    sys.addaudithook(audit)
    calibrate(folder.with_name("unharmed"), None)
    steps = watch["steps"]
    renames = [step for step, event in enumerate(steps) if event == "os.rename"]
    around_renames = {step + offset for step in renames for offset in (-1, 0, 1)}
    for fatal in sorted({*around_renames, *range(0, len(steps), len(steps) // 12), len(steps) - 1}):
        if not (child := os.fork()):
            calibrate(folder / f"{fatal:04d}", fatal)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
