"""What the two command lines share: their look, and how errors become exit statuses."""

import io
import os
import sys
from typing import Annotated

import typer

from rgpm.errors import InputError

FAILED, BAD_INPUT = 1, 2


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rgpm-cosim {version('rgpm-cosim')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")


def application(summary: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback(help=summary)
    def options(version: Annotated[bool, _VERSION] = False) -> None: ...

    return app


def launch(app: typer.Typer, failures: tuple[type[Exception], ...] = ()) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows pipe may not know every character
    expected: tuple[type[Exception], ...] = (InputError, OSError, *failures)
    try:
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except expected as error:
        message = str(error)
        if isinstance(error, OSError) and error.strerror:
            message = f"{error.filename or 'a file'}: {error.strerror}. Check the path, its rights and the free space."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
