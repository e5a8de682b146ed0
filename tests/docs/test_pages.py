"""The manual's snippets work, and print what it shows. architecture.md explains their marks."""

import re
import subprocess
import sys

import pytest

import volmill
from tests.support.hosts import ROOT, Host
from tests.support.run_page import Snippet, missing_lines, snippets
from volmill.cli.app import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & {each.language for each in snippets(page)}],
    ids=lambda page: page.name,
)
def test_the_snippets_run(page, tmp_path):
    with Host(tmp_path) as host:
        command = host.start("tests.support.run_page", page)
        assert command.finish() == 0, command.out[-2000:] + command.err[-4000:]


def test_what_runs_a_skipped_snippet_exists():
    paths = {each.marks.get("run-by") for page in PAGES for each in snippets(page)} - {None}
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_every_public_name_and_command():
    names = re.findall(r":: volmill\.(\w+)", (ROOT / "docs/python.md").read_text("utf-8"))
    assert sorted(names) == sorted(volmill.__all__)
    commands = (ROOT / "docs/commands.md").read_text("utf-8")
    assert all(f"`{each.callback.__name__}`" in commands for each in app.registered_commands)


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("lv ok 0.12 ...", True),
        ("lv ... -310.0", True),
        ("lv ok 0.15 ...", False),
        ("lv ... 310.0", False),
        ("lv ... 7.5", False),
        ("lv failed 0.12 ...", False),
        ("lv ok 0.12", False),
    ],
)
def test_stale_output_is_noticed(shown, is_right):
    block = Snippet("text", {"rel": "0.05"}, shown)
    printed = "model status\nlv    ok     0.123  -307.5\n"
    assert missing_lines(block, printed) == ([] if is_right else [shown])


def test_the_benchmarks_that_the_manual_names_exist():
    command = [sys.executable, "-m", "benchmarks", "--list"]
    names = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    known = {*names.split(), *(name.partition(".")[0] for name in names.split())}
    for page in PAGES:
        assert {*re.findall(r"python -m benchmarks (\w[\w.]*)", page.read_text("utf-8"))} <= known
