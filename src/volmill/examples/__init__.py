"""The bundled markets."""

import os
import shutil
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from volmill.errors import InputError

PREFIX = "example:"
_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.parent.name for path in _FOLDER.glob("*/market.toml"))


def folder(name: str) -> Path:
    """Return the folder of the example with this name, or raise an error that suggests one."""
    if name not in names():
        close = get_close_matches(name.lower(), names(), n=1, cutoff=0.5)
        hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names())}"
        raise InputError(f"there is no example '{name}'; {hint}")
    return _FOLDER / name


def about(name: str) -> str:
    """Return the comment with which the market's file begins."""
    return (folder(name) / "market.toml").read_text("utf-8").partition("\n")[0].lstrip("# ")


def resolve(argument: str) -> Path:
    """Return the path that the user wrote, or that `example:NAME[/FILE]` stands for."""
    if not argument.startswith(PREFIX):
        return Path(os.path.expanduser(argument))  # noqa: PTH111 (Path's raises on an unknown user)
    name, _, file = argument.removeprefix(PREFIX).partition("/")
    return folder(name) / file


def copy(chosen: Iterable[str], destination: Path) -> list[Path]:
    """Copy examples into `destination`, unless that would overwrite a file that differs."""
    folders = [folder(name) for name in chosen]
    targets = {
        file: destination / source.name / file.name
        for source in folders
        for file in source.iterdir()
        if file.is_file()
    }
    try:
        for file, target in targets.items():
            if target.exists() and target.read_bytes() != file.read_bytes():
                raise InputError(f"{target} exists and differs from the example; nothing copied")
        for file, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return [destination / source.name for source in folders]
