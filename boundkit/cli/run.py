"""Runs one command. Results go to stdout, and all else to stderr."""

import atexit
import contextlib
import gc
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

from cyclopts import CycloptsError

import boundkit
from boundkit.cli.commands import Call, app
from boundkit.errors import BoundkitError, BoundkitWarning, InputError, choice

BAD_INPUT, INTERRUPTED = 2, 130


def _say(kind: str, message: object, *, wrapped: bool = False) -> None:
    line = " ".join("".join(c if c.isprintable() else " " for c in f"{kind}: {message}").split())
    print(
        textwrap.fill(
            line, 80, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
        )
        if wrapped
        else line,
        file=sys.stderr,
    )


def _files(call: Call) -> list[str]:
    """Checked before the run, so that a slip costs no work."""
    from boundkit.report.base import PICTURES

    files = []
    for flag, endings in (("plot", PICTURES), ("report", (".html",))):
        if (name := getattr(call.output, flag, None)) is not None:
            if Path(name).suffix.lower() not in endings:
                raise InputError(f"needs a file name that ends in {' or '.join(endings)}", flag)
            files.append(name)
    return files


def _run(call: Call) -> int:
    from boundkit.report import terminal
    from boundkit.report.base import FORMATS

    format = choice(call.output.format, FORMATS, "format")
    files = _files(call)
    result = getattr(boundkit, call.function)(*call.arguments, **call.keywords)
    coloured = format == "table" and sys.stdout.isatty()
    with contextlib.suppress(BrokenPipeError):
        print(
            terminal.render(result._blocks(), colour=True) if coloured else result.render(format),
            end="",
            flush=True,
        )
    for warning in result.warnings:
        _say("warning", warning, wrapped=True)
    for name in files:
        result.save(name)
    return int(result.exit_status)


def main(arguments: Sequence[str] | None = None) -> int:
    # BLAS threads only get in the way of ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; collecting less often saves a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BoundkitWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message, wrapped=True)
            call = app(arguments, exit_on_error=False, print_error=False)
            return _run(call) if isinstance(call, Call) else 0
    except InputError as error:
        _say(
            "error",
            f"--{error.argument.replace('_', '-')}: {error.message}" if error.argument else error,
        )
    except CycloptsError as error:
        _say("error", f"{str(error).rstrip('.')}; see --help".replace("?;", "?"))
    except BoundkitError as error:
        _say("error", error)
    except KeyboardInterrupt:
        _say("stopped", "a run with --out resumes from its finished batches")
        if arguments is None:  # a process of its own must not wait for a thread that is compiling
            os._exit(INTERRUPTED)
        return INTERRUPTED
    return BAD_INPUT
