"""The command line: arguments go in, and text or JSON comes out.

Read ``output``, ``runs``, ``dry_run``, ``geometry`` and ``classical``. Commands import what they
need when they run, so that --help is quick.
"""

from __future__ import annotations

import errno
import os
import sys
import warnings
from typing import Annotated

import typer

from qlattice import __version__
from qlattice.cli import classical, geometry, runs
from qlattice.errors import InputError, QlatticeError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module, names in (
    (runs, "run compile_ submit status fetch cancel report sweep backends"),
    (geometry, "encode decode enumerate_ draw"),
    (classical, "mc"),
):
    for name in names.split():
        app.command(name.rstrip("_"))(getattr(module, name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qlattice {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Simulate 1+1 dimensional causal triangulations on quantum computers, and classically.

    Start with `qlattice run ground_state_quench`.
    """


def _tell(prefix: str, message: object) -> None:
    print(f"{prefix}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input, 3 for pending jobs, 130 on Ctrl-C, else 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            app(arguments, prog_name="qlattice")
    except SystemExit as ending:
        if ending.code == 130:
            _tell(
                "interrupted",
                "what was saved is kept, and submitted jobs go on; "
                "run the same command again to carry on",
            )
            if arguments is None:  # Python would wait here for busy threads.
                os._exit(130)
        raise
    except QlatticeError as error:
        _tell("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _tell(
            "error",
            "out of memory; what was saved is kept, so use a smaller problem or allow more memory",
        )
        sys.exit(1)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = (
            "what was saved is kept, so free some space and run the same command again"
            if is_full
            else "check the path and its permissions"
        )
        _tell(
            "error", f"cannot use {error.filename or 'a file'}: {error.strerror or error}; {cure}"
        )
        sys.exit(1 if is_full else 2)
