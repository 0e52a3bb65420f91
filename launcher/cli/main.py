"""Finds the command, runs it, and turns errors into one line and an exit code."""

import importlib
import inspect
import io
import os
import sys

import typer

from ejnode.errors import EXPECTED, InputError, explain
from ejnode.maths.notation import is_address
from launcher.cli.output import complain

# Each command is the function of its name in one module here. Only that module is imported,
# which is what lets `ejnet send` start quickly.
COMMANDS = {
    "lifecycle": ["up", "status", "logs", "down"],
    "live_map": ["watch"],
    "messages": ["send", "recv", "inbox", "broadcast", "pingall"],
    "tunnel": ["tunnel"],
    "faults": ["kill", "freeze", "revive", "cut", "shape", "partition", "heal", "corrupt", "tap", "captured"],
    "runs": ["run", "shrink", "report"],
    "studies": ["study"],
    "lone_node": ["node"],
    "paths": ["route", "trees"],
    "analysis": ["verify", "sweep", "export"],
    "pictures": ["draw"],
}

_ABOUT = """Launch Eisenstein-Jacobi networks, send messages through them, and break them.

Exit codes: 0 done, 1 not delivered or a check failed, 2 bad input, 3 the emulator failed, 130 interrupted."""
_EXAMPLE = "ejnet up 4+5rho\nejnet kill 1 rho\nejnet send 0 2-3rho hello\nejnet down"


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:])
    except BrokenPipeError:
        _exit_on_closed_pipe()
    except SystemExit as error:
        if isinstance(error.__context__, BrokenPipeError):  # typer makes it 1, which here means "not delivered"
            _exit_on_closed_pipe()
        raise
    except EXPECTED as error:
        text, code = explain(error)
        complain(text)
        sys.exit(code)


def _exit_on_closed_pipe() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try to flush it again
    sys.exit(141)


def _dispatch(arguments: list[str]) -> None:
    if arguments == ["--version"]:
        from importlib.metadata import version

        print(f"ejnet {version('ejnet')}")
        return
    asked = arguments[0] if arguments else None
    known = any(asked in names for names in COMMANDS.values())
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(help=_ABOUT, epilog=_epilog(_EXAMPLE))(lambda: None)
    for module, names in COMMANDS.items():
        for name in names:
            if name == asked or not known:
                function = getattr(importlib.import_module(f"launcher.cli.{module}"), name)
                about, _, example = inspect.cleandoc(function.__doc__).partition("Example:")
                app.command(
                    name,
                    help=about,
                    short_help=about.partition(". ")[0].partition("\n\n")[0].strip(" .\n") + ".",
                    epilog=_epilog(example),
                )(function)
    group = typer.main.get_command(app)
    if known:
        parameters = group.commands[asked].params  # type: ignore[attr-defined]
        valued = {name for p in parameters if not getattr(p, "is_flag", True) for name in p.opts}
        arguments = [arguments[0], *_options_first(arguments[1:], valued)]
    group.main(arguments or ["--help"], prog_name="ejnet")


def _epilog(example: str) -> str:
    lines = [f"  {line.strip()}" for line in example.strip().splitlines()]
    return "\n".join(["\b", "Example:", *lines])  # \b keeps the lines from being rewrapped


def _options_first(arguments: list[str], valued: set[str]) -> list[str]:
    """Moves plain arguments behind `--`, so that `-rho` is an address while `--trase` is still an error."""
    options: list[str] = []
    plain: list[str] = []
    remaining = iter(arguments)
    for argument in remaining:
        if argument == "--":
            plain += remaining
        elif argument in valued:
            value = next(remaining, None)
            if value is None:
                raise InputError(f"{argument} needs a value after it")
            options += argument, value
        elif argument.startswith("-") and argument != "-" and not _meant_as_address(argument):
            options.append(argument)
        else:
            plain.append(argument)
    return [*options, "--", *plain]


def _meant_as_address(argument: str) -> bool:
    return argument[1].isdigit() or is_address(argument)
