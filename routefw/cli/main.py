"""Assembles the subcommands, and turns errors into messages and exit statuses."""

import json
import logging
import os
import sys
import threading
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

import routefw
from routefw.cli.groups import expand_groups

_BUILT_IN = (
    *("inspect", "plan", "evaluate", "diff", "simulate", "compare", "study"),
    *("rules", "serve", "ctl", "convert", "methods", "plugin"),
)
"""Module ``routefw.cli.NAME`` defines ``NAME``: a function, or a ``typer.Typer`` of them."""

_STDOUT_FILES = ("/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


class _Commands(TyperGroup):
    """Imports a subcommand only when it is named. Others join through ``routefw.commands``."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [*_BUILT_IN, *_added()]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name in _BUILT_IN:
            command = getattr(import_module(f"routefw.cli.{cmd_name}"), cmd_name)
        elif entry := _added().get(cmd_name):
            command = entry.load()
        else:
            self.commands = dict.fromkeys(self.list_commands(ctx), self)  # For "Did you mean".
            return None
        holder = typer.Typer(add_completion=False, rich_markup_mode=None)
        if isinstance(command, typer.Typer):
            for member in command.registered_commands:
                member.callback = member.callback and expand_groups(member.callback)
            holder.add_typer(command, name=cmd_name, no_args_is_help=True)
            return typer.main.get_group(holder).commands[cmd_name]
        holder.command(cmd_name)(expand_groups(command))
        return typer.main.get_command(holder)


def _added() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group="routefw.commands")}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"routefw {routefw.__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)


@app.callback()
def _routefw(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks with errors.")] = False,
) -> None:
    """Plan, simulate, install and verify routing for MPLS and SDN networks."""


class _Stderr(logging.Handler):
    """Looks ``sys.stderr`` up on each use, because a progress display replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "" if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _reserve_stdout() -> None:
    """Keep standard output for ``sys.stdout``, and send what else writes there to standard error.

    Compiled libraries such as HiGHS print past Python, and one line would spoil ``--json``.
    """
    ours, is_named = sys.__stdout__, any(argument.endswith(_STDOUT_FILES) for argument in sys.argv)
    if ours is None or sys.stdout is not ours or sys.__stderr__ is None or is_named:
        return
    ours.flush()
    buffering = 1 if ours.line_buffering or ours.write_through else -1
    sys.stdout = os.fdopen(os.dup(1), "w", buffering, ours.encoding)
    os.dup2(2, 1)


def main() -> None:
    log = logging.getLogger("routefw")
    log.handlers, log.propagate = [_Stderr()], False
    log.setLevel(logging.INFO)
    _reserve_stdout()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="routefw")
    except SystemExit as stop:
        if stop.code == 130 and threading.active_count() > 1:
            # After Ctrl-C, a solver's thread can take many seconds to notice. Do not wait for it.
            sys.stdout.flush()
            os._exit(130)
        raise
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Without this, the flush at exit would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if "--debug" in sys.argv:
            raise
        if isinstance(error, routefw.RoutefwError):
            _fail(str(error), error.exit_status)
        if isinstance(error, OSError):
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2)
        if isinstance(error, MemoryError):
            _fail("out of memory", 1)
        _fail(f"{error!r}. This is a bug in routefw; `routefw --debug …` shows where", 1)


def _fail(message: str, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    if "--json" in sys.argv:
        print(json.dumps({"ok": False, "error": message}))
    sys.exit(status)
