"""The command `rk`. Each command has a module, which parses, calls the library and prints.

`main` is the program's entry point, and `run` runs one command in the current process.
A command's module imports the library inside its function, so that `--help` answers at once.
Every command is run as `checking.checked` makes it, and takes the flags that it shares with others from `flags`.
"""

import atexit
import gc
import io
import os
import sys
from contextlib import suppress
from importlib import import_module

import click

from rationalkernels import __version__
from rationalkernels.cli import console
from rationalkernels.cli.checking import checked
from rationalkernels.support import memory, supervisor
from rationalkernels.support.errors import RationalKernelsError

COMMANDS = (
    "gram",
    "features",
    "train",
    "tune",
    "predict",
    "serve",
    "evaluate",
    "review",
    "explain",
    "variants",
    "nearest",
    "find",
    "info",
    "convert",
    "grammar",
    "label",
    "warmup",
)


class _Commands(click.Group):
    """The commands of `COMMANDS`, each imported when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return checked(import_module(f"{__name__}.{cmd_name}").command)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="rationalkernels")
def rk() -> None:
    """Kernels on strings and lattices, written as weighted grammars."""


def run(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status. Bad input gives one message, never a traceback.

    `arguments` are the words after `rk`. The default is those of this process.
    """
    try:
        with console.reporting():
            status = rk.main(arguments, prog_name="rk", standalone_mode=False)
            sys.stdout.flush()
            memory.report_peak()
        return status if isinstance(status, int) else 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f" See `{context.command_path} --help`." if context else ""
        return _fail(" ".join(error.format_message().split()) + hint, error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted.", 130)
    except RationalKernelsError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory. Use fewer items, --prune, or a smaller kernel.")
    except BrokenPipeError:  # As after `| head`. Python would report it again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    finally:
        memory.set_limit(None)


def _fail(message: str, status: int = 1) -> int:
    console.say(f"error: {message}")
    return status


def _leave(status: list[int]) -> None:
    """End the process without taking the interpreter apart, which would only free memory."""
    if status:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(*status)


def _replace_closed_streams() -> None:
    """A closed standard input is empty, and a closed standard error takes all. Python leaves them None."""
    for name, mode in (("stdin", "r"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, errors="replace"))  # noqa: SIM115


def main() -> None:
    """Run the command that this process was given, under a supervisor, and exit with its status."""
    # Imports make a great many lasting objects. Searching them for garbage, again and again, would take a third
    # of a short command's time.
    gc.set_threshold(1_000_000)
    # OpenBLAS's idle threads would spin for 2²⁸ cycles, on the cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    # When a command is stopped, joblib's helper process would report each file that it then deletes.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Results are UTF-8, in a pipe as in a file.
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    _replace_closed_streams()
    status: list[int] = []
    atexit.register(_leave, status)  # It runs after the handlers that libraries register later.
    try:
        status.append(supervisor.supervised(run))
    except supervisor.CommandStopped as stop:
        status.append(stop.status)
        _fail(str(stop))
    sys.exit(*status)
