"""The `rps` command. Modules here import the heavy libraries only when a command runs."""

import errno
import gc
import os
import sys
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import click

from rps_spark import __version__
from rps_spark.cli import console
from rps_spark.cli.changes import changes
from rps_spark.cli.classify import classify
from rps_spark.cli.compare import compare
from rps_spark.cli.generate import generate
from rps_spark.cli.outliers import outliers
from rps_spark.cli.recommend import recommend
from rps_spark.cli.report import report
from rps_spark.cli.rules import rules
from rps_spark.cli.sample import sample
from rps_spark.cli.show import show
from rps_spark.cli.stream import stream
from rps_spark.cli.support import support
from rps_spark.cli.top import top
from rps_spark.cli.trend import trend
from rps_spark.cluster.diagnostics import report_end
from rps_spark.errors import CHANGED, FAILED, REFUSED, Changed, InputError

__all__ = ["main"]


class _Outcome(NamedTuple):
    """How a command ended."""

    status: int
    error: str = ""


@click.group(
    commands=[
        sample,
        stream,
        show,
        top,
        trend,
        changes,
        rules,
        recommend,
        compare,
        outliers,
        support,
        classify,
        report,
        generate,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="\b\nExample:\n  rps generate --output shop.txt\n  rps sample shop.txt --min-norm 2",
)
@click.version_option(__version__, prog_name="rps")
def rps() -> None:
    """Keep an exact, fixed-size random sample of the patterns in a data stream."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 wrong options or input, 3 changes, 1 anything else.

    It can be called again and again, from any thread, and uses your SparkSession without stopping it.
    """
    return _run_command(sys.argv[1:] if argv is None else argv).status


def _run_command(arguments: Sequence[str]) -> _Outcome:
    """Run a command and log its error, if any. The error that is returned holds no secret."""
    with console.messages() as log:
        status, error = _attempt([str(argument) for argument in arguments] or ["--help"])
        if error:
            log.error("%s", error)
        return _Outcome(status, console.without_secrets(error))


def _attempt(arguments: list[str]) -> _Outcome:
    """Run a command, and turn whatever it raises into a status and a message."""
    try:
        return _Outcome(int(rps.main(arguments, prog_name="rps", standalone_mode=False) or 0))
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "rps"
        return _Outcome(REFUSED, f"{error.format_message()} See '{command} --help'.")
    except Changed as error:
        return _Outcome(CHANGED, str(error))
    except InputError as error:
        return _Outcome(REFUSED, str(error))
    except click.Abort:
        return _Outcome(FAILED, "interrupted.")
    except SystemExit as error:
        # click exits by itself when the reader of a pipe has gone, as `head` does.
        return _Outcome(FAILED if error.code else 0)
    except Exception as error:
        if os.environ.get("RPS_TRACEBACK"):
            raise
        return _Outcome(FAILED, _describe(error))


def _describe(error: Exception) -> str:
    """Describe a failure in one line, with its remedy where one is known."""
    if isinstance(error, MemoryError):
        return "out of memory. Lower -k or --max-norm, or leave long rows out with --max-row-norm."
    if isinstance(error, OSError) and error.filename:
        advice = " Free some space and run again; nothing stored has changed." if error.errno == errno.ENOSPC else ""
        return f"{error.filename}: {error.strerror}.{advice}"
    if isinstance(error, ConnectionError) or type(error).__module__.startswith("rps_spark"):
        return str(error)
    return f"{type(error).__name__}: {error} (set RPS_TRACEBACK=1 to see where)"


def run(*command: str) -> NoReturn:
    """Run `command` with this process's arguments, and exit with its status."""
    # Loading numba makes many objects that are never garbage; collecting less often spares looking at them.
    gc.set_threshold(100_000)
    status, error = _run_command([*command, *sys.argv[1:]])
    report_end(status, error)
    gc.freeze()
    sys.exit(status)
