"""argparse with one-line errors, and with help that states every default."""

from __future__ import annotations

import argparse
from typing import NoReturn

from .method_options import methods_help


class UsageError(Exception):
    def __init__(self, command: str, cause: str) -> None:
        super().__init__(f"{command}: error: {cause} (see {command} --help)")
        self.cause = cause


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(self.prog, message)

    def format_help(self) -> str:
        return super().format_help() + (f"\n{methods_help()}\n" if "--option" in flags_of(self) else "")


def flags_of(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return parser._option_string_actions


def tell_defaults(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        default, text = action.default, action.help or ""
        is_switch = isinstance(action, argparse.BooleanOptionalAction)
        is_worth_telling = is_switch or (
            default not in (None, [], argparse.SUPPRESS) and default is not False
        )
        if "default" not in text and is_worth_telling:
            action.help = (
                f"{text} (default: {('on' if default else 'off') if is_switch else default})".lstrip()
            )


def add_opposites(parser: argparse.ArgumentParser) -> None:
    """A `--no-` form for each plain switch, with which the command line overrules a preset."""
    for action in [each for each in parser._actions if isinstance(each, argparse._StoreTrueAction)]:
        flag, hidden = f"--no-{action.option_strings[-1][2:]}", argparse.SUPPRESS
        parser.add_argument(flag, dest=action.dest, action="store_false", default=hidden, help=hidden)


def without_defaults(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    """Changes it so that it requires nothing, and gives only what is named."""
    parser._defaults.clear()
    for action in parser._actions:
        action.default, action.required = argparse.SUPPRESS, False
    return parser
