"""The `cbci` command. Each command imports what it needs when it runs, so that help is instant."""

import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from cbci_engine import __version__
from cbci_engine.errors import InputError, explain
from cbci_engine.system import prepare_process
from console.cli import calibration, devices, film, imagery, live, rapid, sessions, stations, tables

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (live, calibration, stations, devices, imagery, tables, rapid, film, sessions):
    app.add_typer(module.app)


@app.callback(invoke_without_command=True)
def cbci(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """A collaborative brain-computer interface for teams that triage imagery.

    With no command, opens the console.
    """
    if version:
        print(f"cbci {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        live.open_console()


def main() -> None:
    # The matrices are small, and several processes share the cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    prepare_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(20_000)  # by default, collecting takes up to a fifth of the imports' time
    run_command()


def run_command(arguments: list[str] | None = None) -> None:
    try:
        app(arguments, prog_name="cbci")
    except (InputError, OSError) as error:
        print(f"cbci: {explain(error)}", file=sys.stderr)
        sys.exit(2)
