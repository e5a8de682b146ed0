"""The list of commands, and how errors and signals become exit statuses."""

import gc
import io
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer

from volmill.cli import (
    calibrate,
    check,
    example,
    export,
    exposure,
    output,
    price,
    report,
    risk,
    runs,
    serve,
    status,
    upkeep,
    vols,
)
from volmill.errors import VolmillError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    check.check,
    calibrate.calibrate,
    vols.vols,
    export.export,
    price.price,
    risk.risk,
    risk.explain,
    exposure.exposure,
    report.report,
    runs.runs,
    runs.history,
    example.example,
    serve.serve,
    status.status,
    upkeep.release,
    upkeep.verify,
    upkeep.rollback,
    upkeep.prune,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"volmill {version('volmill')}")
        raise typer.Exit


@app.callback()
def _volmill(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate volatility models from option quotes, and price with them.

    Exit status: 0 all well; 1 something failed and the rest was published; 2 bad input or usage.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command in this process, and return its exit status."""
    with output.reporting():
        try:
            app(list(arguments), prog_name="volmill")
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        except VolmillError as error:
            output.errors(str(error).splitlines())
            return 2
    return 0


def run_and_exit() -> NoReturn:
    """Run the command in `sys.argv`. A signal stops it, and shows in the exit status."""
    received: list[int] = []

    def interrupt(number: int, _frame: Any) -> None:
        # A second signal must not cut short the stopping of the engines.
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A scheduler's bare locale must not change the ids in a table.
        encoding = "utf-8" if sys.stdout.encoding == "ascii" else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
    except BaseException:
        # The engines turn an interruption into errors of their own.
        if not received:
            raise
    if received:
        output.errors(["interrupted"])
        status = 128 + received[0]
    gc.freeze()  # The collection at exit would walk every imported module.
    sys.exit(status)
