"""Every member, argument, setting and option that release ea3cf7a offered is still there.

`interface.json` was read off that release with `arguments` and `members` below: never edit it.
"""

import dataclasses
import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main

from volmill.cli.app import app
from volmill.models.registry import model_class

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))

# Inner parts of models, which the release's manual never showed and so did not promise.
RETIRED = {"model:lmv": {"backbone"}}


def find(path):
    """A path is an import, `model:NAME`, or a function's import and `()` for what it returns."""
    if path.startswith("model:"):
        return model_class(path.removeprefix("model:"))
    found = resolve_name(path.removesuffix("()"))
    return inspect.signature(found).return_annotation if path.endswith("()") else found


def arguments(function):
    """Return the names of its arguments, with * before each that only a keyword can give."""
    own = inspect.signature(function).parameters.values()
    own = [each for each in own if each.kind is not each.VAR_KEYWORD]
    return ["*" * (each.kind is each.KEYWORD_ONLY) + each.name for each in own]


def members(owner):
    """Return a class's public names, with the arguments of each method and None for the rest."""
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    found = {name: getattr(owner, name, None) for name in dir(owner)}
    found |= {field.name: None for field in fields}
    return {
        name: arguments(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
        for name, value in found.items()
        if not name.startswith("_")
    }


def options(command):
    return [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]


def still_takes(then, now):
    by_place = [name for name in then if not name.startswith("*")]
    by_keyword = {name.lstrip("*") for name in then} <= {name.lstrip("*") for name in now}
    return by_keyword and now[: len(by_place)] == by_place


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_a_function_or_class_takes_the_arguments_that_it_took(path):
    assert still_takes(RELEASED["calls"][path], arguments(find(path)))


@pytest.mark.parametrize("path", RELEASED["members"])
def test_a_class_has_the_members_that_it_had(path):
    then, now = RELEASED["members"][path], members(find(path))
    assert then.keys() - now.keys() <= RETIRED.get(path, set())
    changed = [name for name, own in then.items() if own and not still_takes(own, now[name])]
    assert changed == []


def test_each_model_has_the_settings_that_it_had():
    for name, keys in RELEASED["settings"].items():
        assert set(keys) - model_class(name).settings_type.model_fields.keys() == set(), name


def test_each_command_has_the_options_that_it_had():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["commands"].items():
        assert set(flags) - set(options(commands[name])) == set(), name
