"""`--method` and `--option`, derived from the methods' options classes."""

from __future__ import annotations

import argparse
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..methods.registry import METHODS, resolve

if TYPE_CHECKING:
    from ..methods.base import Method


def add_method(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--method", choices=METHODS, default="auto", metavar="NAME", help="one of the methods listed below"
    )
    group.add_argument(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="of the method, such as delta=0.3; repeatable",
    )


def methods_help() -> str:
    """Each method with its options and their defaults. It imports them all, so only `--help` calls it."""
    lines = ["methods, and their defaults for --option:"]
    for name in METHODS:
        defaults = (f"{option}={str(value).lower()}" for option, value in _defaults(name).items())
        lines.append(f"  {name:17}{' '.join(defaults)}".rstrip())
    return "\n".join(lines)


def chosen_method(arguments: argparse.Namespace) -> Method:
    defaults, changes = _defaults(arguments.method), {}
    for option in arguments.option:
        name, _, text = option.partition("=")
        if name not in defaults:
            arguments.usage_error(
                f"{arguments.method} has no option {name!r}; it has {', '.join(defaults) or 'none'}"
            )
        kind = type(defaults[name])
        try:
            changes[name] = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            arguments.usage_error(
                f"--option {name} takes {'true or false' if kind is bool else 'a number'}, not {text!r}"
            )
    method: Any = resolve(arguments.method)
    try:
        return replace(method, **changes)
    except InputError as error:
        return arguments.usage_error(str(error))


def _defaults(name: str) -> dict[str, Any]:
    method: Any = resolve(name)
    return {field.name: getattr(method, field.name) for field in fields(method)}
