"""`volmill example`."""

from pathlib import Path
from typing import Annotated

import typer

from volmill import examples
from volmill.cli import output


def example(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Default: all of them.", show_default=False),
    ] = None,
    to: Annotated[Path, typer.Option(metavar="DIR", help="Where to put them.")] = Path("markets"),
    only_list: Annotated[bool, typer.Option("--list", help="Only say what there is.")] = False,
) -> None:
    """Copy the bundled markets out, to read or edit. To use one as it is, name it example:NAME."""
    chosen = [name.removeprefix(examples.PREFIX) for name in names or examples.names()]
    if only_list:
        output.show_table([{"name": name, "about": examples.about(name)} for name in chosen])
        return
    for folder in examples.copy(chosen, to):
        print(folder)
