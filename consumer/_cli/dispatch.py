"""Chooses the command, fills its settings, and prints one line if it fails."""

import functools
import gc
import importlib
import io
import itertools
import os
import signal
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from .._errors import UserError
from .._output import note
from .._settings.fields import Setting, settings_of
from .._settings.sources import Sources, read_file, suggestion
from .parser import UsageError, parse_flags

COMMANDS = {
    "demo": "See it all work, on an embedded broker and Redis.",
    "replay": "Run a file through the pipeline, with no broker.",
    "serve": "Run the service on Kafka and Redis.",
    "feed": "Send a file to the updates topic.",
    "ask": "Send one request and print its answer.",
    "watch": "Show the latest snapshot as a live table.",
    "record": "Save the updates topic as a recording.",
    "checkpoint": "Show, verify, delete, import or export the stored state.",
}
# These actions have flags of their own, and so a module of their own.
_SUBCOMMANDS = {"checkpoint": ("import", "export")}
_SWITCHES = ("--json", "--no-json", "--force")

Run = Callable[..., int | None]


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The terminal may not be UTF-8.
    # Imports make about 200,000 objects that live to the end. Looking for cycles among them, at
    # Python's usual rate and again at exit, would take a fifth of a short command's time.
    gc.set_threshold(50_000)
    status = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def execute(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        status = _dispatch(arguments)
        sys.stdout.flush()
        return status
    except UserError as error:
        note(f"rrstream: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # A reader such as `head` closed the pipe. Without this, the flush at exit would fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        note(f"rrstream: {where}{error.strerror or error}")
        return 1
    except MemoryError as error:
        full = getattr(error, "code", None) == "graph_full"
        cause = error if full else "out of memory; lower --max-memory, or use a --window"
        note(f"rrstream: {cause}")
        return 1


def _dispatch(arguments: Sequence[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help", "help"):
        if len(arguments) > 1 and arguments[1] in COMMANDS:
            return _dispatch([*arguments[1:3], "--help"])
        print(_overview())
        return 0
    if name == "--version":
        from importlib.metadata import version

        print(f"rrstream {version('rrstream')}")
        return 0
    if name.startswith("-"):
        raise UsageError("the command comes first, as in `rrstream serve --config FILE`")
    if name not in COMMANDS:
        cure = suggestion(name, COMMANDS) or f"choose from {', '.join(COMMANDS)}"
        raise UsageError(f"unknown command {name!r}; {cure}")
    name, words = _with_subcommand(name, list(arguments[1:]))
    run = load(name.replace(" ", "_"))
    groups = groups_of(run)
    flags = parse_flags(name, run.__doc__ or COMMANDS[name], groups.values(), words)
    if flags is None:
        return 0
    sources = _sources(flags, _shared_settings(run))
    return run(**{parameter: sources.fill(group) for parameter, group in groups.items()}) or 0


def _with_subcommand(name: str, words: list[str]) -> tuple[str, list[str]]:
    """Flags may come before the action, and a flag's value may be the same word."""
    for at, (before, word) in enumerate(itertools.pairwise(["", *words])):
        is_value = before.startswith("-") and "=" not in before and before not in _SWITCHES
        if word in _SUBCOMMANDS.get(name, ()) and not is_value:
            return f"{name} {word}", words[:at] + words[at + 1 :]
    return name, words


def load(name: str) -> Run:
    run: Run = importlib.import_module(f".{name}", __package__).run
    return run


def groups_of(run: Run) -> dict[str, type]:
    return {name: group for name, group in typing.get_type_hints(run).items() if name != "return"}


def _shared_settings(run: Run) -> dict[str, Setting]:
    declared = (setting for group in groups_of(run).values() for setting in settings_of(group))
    return {setting.name: setting for setting in declared if not setting.flag_only}


@functools.cache
def _all_setting_names() -> frozenset[str]:
    return frozenset(name for command in COMMANDS for name in _shared_settings(load(command)))


def _sources(flags: Mapping[str, typing.Any], own: Mapping[str, Setting]) -> Sources:
    # All commands share the file and the environment, so another command's setting is not an error.
    def is_known(name: str) -> bool:
        return name in own or name in _all_setting_names()

    # Only likely misspellings are reported, because Kubernetes itself sets RRSTREAM_PORT and more.
    for variable in os.environ:
        name = variable.removeprefix("RRSTREAM_").lower()
        if variable.startswith("RRSTREAM_") and name not in own:
            close = suggestion(name, own, cutoff=0.85, spell=lambda near: own[near].variable)
            if close and not is_known(name):
                note(f"rrstream: {variable} is not a setting and is ignored; {close}")
    path = flags["config"] or os.environ.get("RRSTREAM_CONFIG")
    file = read_file(Path(path), is_known, own) if path else {}
    return Sources(flags, os.environ, file, path or "")


def _overview() -> str:
    commands = "\n".join(f"  {name:<12}{summary}" for name, summary in COMMANDS.items())
    return (
        "usage: rrstream COMMAND [options]\n\n"
        "Who is influential in a changing network: top-k and influence maximization over a\n"
        f"Kafka stream, with proven error bounds.\n\nCommands:\n{commands}\n\n"
        "`rrstream COMMAND --help` lists a command's options; `rrstream --version` the version."
    )
