"""Runs the snippets of one page of the manual, in order, in the current folder."""

import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

_FENCE = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.S | re.M)
_DECIMAL = r"-?\d+\.\d+"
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


def _shows(shown, line, rel, abs_):
    """Whether `shown` is `line`, but for spacing, `...` and the tolerance on its decimals."""
    parts = re.split(rf"(\.\.\.|{_DECIMAL}| +)", shown.strip())
    figures = [float(part) for part in parts if re.fullmatch(_DECIMAL, part)]

    def pattern(part):
        if re.fullmatch(_DECIMAL, part):
            return r"(?<![\d.-])(-?\d+(?:\.\d+)?)(?![\d.])"
        return ".*" if part == "..." else " *" if part.isspace() else re.escape(part)

    found = re.fullmatch("".join(map(pattern, parts)), line.strip())
    return bool(found) and all(
        abs(float(real) - figure) <= max(rel * abs(figure), abs_)
        for real, figure in zip(found.groups(), figures, strict=True)
    )


def missing_lines(block, printed):
    """Return the lines of a block of output that were not printed."""
    rel, abs_ = float(block.marks["rel"]), float(block.marks.get("abs", 0))
    return [
        shown
        for shown in block.text.splitlines()
        if shown and not any(_shows(shown, line, rel, abs_) for line in printed.splitlines())
    ]


def run(page):
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    names = {"__name__": "__main__"}
    printed = ""
    for block in snippets(page):
        language, marks, text = block
        if "title" in marks:
            Path(marks["title"]).parent.mkdir(parents=True, exist_ok=True)
            Path(marks["title"]).write_text(text, "utf-8")
        elif "run-by" in marks:
            continue
        elif "rel" in marks:
            missing = missing_lines(block, printed)
            assert not missing, "\n".join(["It printed:", printed, f"{page.name} shows:", *missing])
        elif language == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(compile(text, page.name, "exec"), names)
            print(printed := out.getvalue())
        elif language == "sh":
            done = subprocess.run(["bash", "-c", _SHELL_PRELUDE + text], capture_output=True)
            print(printed := (done.stdout + done.stderr).decode())
            done.check_returncode()


if __name__ == "__main__":
    run(Path(sys.argv[1]))
