"""Runs the snippets of one page of the manual, in order, in the current folder."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

_FENCE = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.S | re.M)
# The tests already run in the project's environment.
_SHELL_PRELUDE = 'set -euo pipefail; uv() { [ "$1" = run ]; "${@:2}"; }\n'


class Snippet(NamedTuple):
    language: str
    marks: dict
    text: str


def snippets(page):
    return [
        Snippet(language, dict(re.findall(r'([\w-]+)="([^"]*)"', marks)), text)
        for language, marks, text in _FENCE.findall(page.read_text("utf-8"))
    ]


def run(page):
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    names = {"__name__": "__main__"}
    for language, marks, text in snippets(page):
        if "title" in marks:
            Path(marks["title"]).parent.mkdir(parents=True, exist_ok=True)
            Path(marks["title"]).write_text(text, "utf-8")
        elif "run-by" in marks:
            continue
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            subprocess.run(["bash", "-c", _SHELL_PRELUDE + text], check=True)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
