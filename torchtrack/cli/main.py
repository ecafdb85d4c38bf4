"""Parse the command line, and turn a user's mistake into one message. Nothing here imports torch."""

import inspect
import json
import os
import signal
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_origin

from docstring_parser import parse as parse_docstring
from jsonargparse import ArgumentError, ArgumentParser

from torchtrack.cli import commands
from torchtrack.cli.calibrate import calibrate
from torchtrack.cli.console import notices_on_console
from torchtrack.cli.export import export
from torchtrack.cli.report import report
from torchtrack.cli.track import detect, track
from torchtrack.cli.train.adapt import adapt
from torchtrack.cli.train.cascade import train_cascade
from torchtrack.cli.train.choice import train_choice
from torchtrack.cli.train.crowd import train_crowd
from torchtrack.cli.train.detector import train_detector
from torchtrack.cli.train.tracker import train_tracker
from torchtrack.errors import InputError, hide_passwords, no_room

COMMANDS: dict[str, Callable[..., None]] = {
    "track": track,
    "detect": detect,
    "eval": commands.evaluate,
    "report": report,
    "train detector": train_detector,
    "train cascade": train_cascade,
    "train tracker": train_tracker,
    "train choice": train_choice,
    "adapt": adapt,
    "calibrate": calibrate,
    "train crowd": train_crowd,
    "simulate": commands.simulate,
    "export": export,
}
_SHARING_A_CONFIG = {"track": "report", "report": "track"}
_GROUPS = {"train": "Train a detector, or fit a method's model."}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 2 for a user's mistake, or 130 after Ctrl-C."""
    # A service manager stops a program with SIGTERM, which should close the outputs as Ctrl-C does.
    terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command, values = _parse(sys.argv[1:] if arguments is None else arguments)
        with notices_on_console():
            command(**values)
    except BrokenPipeError:  # whoever read the output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, ArgumentError, OSError) as error:
        sys.stderr.write(f"torchtrack: error: {hide_passwords(_cause(error))}\n")
        return 2
    except KeyboardInterrupt:
        sys.stderr.write("torchtrack: interrupted; the outputs hold what was done\n")
        return 130
    finally:
        signal.signal(signal.SIGTERM, terminate)
    return 0


def _parse(arguments: Sequence[str]) -> tuple[Callable[..., None], dict[str, Any]]:
    description = "Find pedestrians in video and follow them, in one camera or many."
    root = ArgumentParser(
        prog="torchtrack", description=description, version=version("torchtrack"), exit_on_error=False
    )
    parsers = {name: _parser_for(command) for name, command in COMMANDS.items()}
    _add_commands(root, parsers)
    name = next((name for name in parsers if list(arguments[: len(name.split())]) == name.split()), "")
    if not name:
        asks_what_there_is = " ".join(arguments) in ("", *_GROUPS)
        root.parse_args([*arguments, "--help"] if asks_what_there_is else arguments)  # prints and exits, or raises

    rest = arguments[len(name.split()) :]
    values = parsers[name].parse_args(rest).as_dict()
    if config := values.pop("config", None):
        values = _with_config(parsers[name], rest, Path(config), _left_to_others(name))
    if missing := [
        key for key, parameter in _parameters(COMMANDS[name]) if values[key] is None and _is_required(parameter)
    ]:
        raise InputError(f"{name} needs --{missing[0]}")
    return COMMANDS[name], values


def _add_commands(root: ArgumentParser, parsers: dict[str, ArgumentParser]) -> None:
    """Hang the `parsers` under the `root`, for its help. A name of two words is that of a group and its member."""
    levels = {"": root.add_subcommands(dest="command")}
    for name, parser in parsers.items():
        group, _, word = name.rpartition(" ")
        if group not in levels:
            parent = ArgumentParser(description=_GROUPS[group], exit_on_error=False)
            levels[""].add_subcommand(group, parent, help=parent.description)
            parent.prog = f"torchtrack {group}"
            levels[group] = parent.add_subcommands(dest="what")
        levels[group].add_subcommand(word, parser, help=parser.description)
        parser.prog = f"torchtrack {name}"


def _parameters(command: Callable[..., None]) -> list[tuple[str, inspect.Parameter]]:
    return list(inspect.signature(command).parameters.items())


def _is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty


def _parser_for(command: Callable[..., None]) -> ArgumentParser:
    """Make a parser from a function's signature and docstring. Its keyword-only arguments become flags."""
    docstring = parse_docstring(command.__doc__ or "")
    helps = {one.arg_name: (one.description or "").replace("\n", " ") for one in docstring.params}
    parser = ArgumentParser(description=docstring.short_description, exit_on_error=False)
    for name, parameter in _parameters(command):
        flag, hint = _flag(name), parameter.annotation
        default = None if _is_required(parameter) else parameter.default
        if parameter.kind is not parameter.KEYWORD_ONLY:
            parser.add_argument(name, help=helps[name], nargs="+" if get_origin(hint) is list else None)
        elif hint is bool:
            parser.add_argument(flag, action="store_true", help=helps[name])
        elif hint == list[str] | None:
            parser.add_argument(flag, nargs="+", action="extend", metavar="PATH", help=helps[name])
        elif hint in (str, str | None):  # taken as typed: a type would read "2024" or "a: b" as YAML
            parser.add_argument(flag, default=default, help=helps[name])
        else:
            parser.add_argument(flag, type=hint, default=default, help=helps[name])
    parser.add_argument("--config", metavar="YAML", help="A file of values for these flags. A flag overrides it.")
    return parser


def _left_to_others(name: str) -> set[str]:
    """Return the keys of a config that this command passes over, so that one file serves `track` and `report`."""
    if name not in _SHARING_A_CONFIG:
        return set()
    own, others = ({key for key, _ in _parameters(COMMANDS[one])} for one in (name, _SHARING_A_CONFIG[name]))
    return others - own | ({"out"} if name == "report" else set())  # a config's `out` is where the tracks go


def _with_config(parser: ArgumentParser, arguments: Sequence[str], path: Path, skipped: set[str]) -> dict[str, Any]:
    """Parse the `arguments` again, with the values in a file as flags before them."""
    from torchtrack.io.text import read_yaml

    defaults = parser.get_defaults().as_dict()
    flags, lists = [], {flag for action in parser._actions if action.nargs == "+" for flag in action.option_strings}
    for key, value in read_yaml(path).items():
        name = str(key).replace("-", "_")
        if name in skipped:
            continue
        if name not in defaults or name == "config":
            raise InputError(f"{path}: {key!r} is not a setting; --help lists them")
        if isinstance(defaults[name], bool) and not isinstance(value, bool):
            raise InputError(f"{path}: {key} must be true or false")
        if value is True:
            flags.append(_flag(name))
        elif isinstance(value, list) and _flag(name) in lists:
            flags += [f"{_flag(name)}={one}" for one in value]
        elif value is not False and value is not None:
            text = value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)
            flags.append(f"{_flag(name)}={text}")
    try:
        values = parser.parse_args([*flags, *arguments]).as_dict()
    except ArgumentError as error:
        raise InputError(f"{path}: {_in_one_line(error)}") from error
    del values["config"]
    return values


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and (cause := no_room(error)):
        return f"{error.filename or 'the output'}: {cause}. What was written is kept; track and detect can --resume"
    return _in_one_line(error) if isinstance(error, ArgumentError) else str(error)


def _in_one_line(error: Exception) -> str:
    """jsonargparse follows a wrong value with a paragraph on each type that it tried."""
    lines = [line.strip(" -") for line in str(error).splitlines()]
    return " ".join(lines[:1] + [line for line in lines[1:] if line.startswith("Expected")][-1:])
