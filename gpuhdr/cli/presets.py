"""Presets: text files that hold flags, one a line. docs/commands.md has the format."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..io.text import QUOTES, read_text
from .parser import UsageError, flags_of

VERSION = 1
_SWITCH_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True)
_SWITCH_WORDS |= dict.fromkeys(("false", "no", "off", "0"), False)
_INPUT_FILES = ("calibration", "labels", "dark_frames", "flat_fields", "exposures")
"""These are found from the preset's own folder, so that it works from anywhere."""
_LISTS_WITH_COMMAS = ("black_level", "white_level", "white_balance", "exposures", "devices", "meter_reading")
_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_QUOTED = rf"[{QUOTES}].*?[{QUOTES}](?=[\s,;]|$)"


@dataclass(frozen=True)
class _Line:
    where: str
    """The file and the line, for messages."""
    name: str
    """The flag's, without its dashes."""
    text: str


def read_preset(path: Path, command: argparse.ArgumentParser, known: Collection[str]) -> dict[str, Any]:
    """The values by their names in Python. `command` has no defaults, and `known` are all commands' flags."""
    found, first_lines = argparse.Namespace(), dict[str, _Line]()
    for line in _lines(path, known):
        if line.name == "version":
            _check_version(line)
        elif f"--{line.name}" not in known or line.name in ("preset", "help"):
            raise InputError(f"{line.where}: {line.name!r} is no flag for a preset{_hint(line.name, known)}")
        elif (action := flags_of(command).get(f"--{line.name}")) is None:
            warn(f"{line.where}: --{line.name} has no effect, since {command.prog} has no such flag")
        else:
            before = getattr(found, action.dest, None)
            try:
                command.parse_args(_words(line, action, path.parent), found)
            except UsageError as error:
                raise InputError(f"{line.where}: {re.sub(r'^argument ', '', error.cause)}") from None
            first = first_lines.setdefault(action.dest, line)
            if first is not line and not _is_repeatable(action) and getattr(found, action.dest) != before:
                raise InputError(f"{line.where}: contradicts {first.where.rpartition(', ')[2]}")
    return {name: getattr(found, name) for name in first_lines}


def _lines(path: Path, known: Collection[str]) -> Iterator[_Line]:
    text = re.sub("[\u200b\ufeff\x1a]", "", read_text(path))
    for number, typed in enumerate(re.split(r"\r\n?|\n", text), 1):
        # A # starts a comment where a word could, unless it marks the number in a name such as ####.exr.
        bare = re.sub(rf"({_QUOTED})|(^\s*(#|;|//)|\s#(?!#*\.\w)).*", lambda match: match[1] or "", typed)
        bare = bare.strip().rstrip("\\,;").strip() if not bare.rstrip().endswith(":\\") else bare.strip()
        # Flags may stand in a row, as they were pasted from a command line.
        is_pasted = bare[:1] in tuple(_DASHES)
        for part in re.split(rf"\s+(?=[{_DASHES}]{{1,2}}[a-zA-Z])", bare) if is_pasted else [bare]:
            if part:
                yield _Line(f"{path}, line {number}", *_split(part, known))


def _split(text: str, known: Collection[str]) -> tuple[str, str]:
    """The name may have spaces for its hyphens, and a space may stand for the equals sign."""

    def name_of(words: str) -> str:
        name = re.sub(rf"[{_DASHES}\s_]+", "-", words.strip(QUOTES).lower()).strip("-")
        return {"o": "output", "q": "quiet"}.get(name, name)

    ends = list(re.finditer(r"\s*[=:]\s*|\s+|$", text))
    named = (end for end in ends[:3][::-1] if f"--{name_of(text[: end.start()])}" in known)
    end = next(named, None) or next((end for end in ends if end[0].strip()), ends[0])
    end = ends[0] if name_of(text[: ends[0].start()]) == "version" else end
    return name_of(text[: end.start()]), text[end.end() :]


def _check_version(line: _Line) -> None:
    if not (number := re.fullmatch(r"([1-9]\d*)(\.0)?", line.text.strip(QUOTES))):
        raise InputError(f"{line.where}: the version is a whole number, such as {VERSION}")
    if int(number[1]) > VERSION:
        raise InputError(f"{line.where}: version {number[1]} needs a newer gpuhdr")


def _hint(name: str, known: Collection[str]) -> str:
    from difflib import get_close_matches

    near = [flag for flag in get_close_matches(f"--{name}", known, 1, 0.75) if flag != f"--{name}"]
    return f"; did you mean {near[0][2:]}?" if near else ""


def _is_repeatable(action: argparse.Action) -> bool:
    return isinstance(action, argparse._AppendAction)


def _words(line: _Line, action: argparse.Action, folder: Path) -> list[str]:
    """As they would stand on the command line."""
    flag, text = f"--{line.name}", line.text
    if action.nargs == 0:
        if (is_on := _SWITCH_WORDS.get(text.strip(QUOTES).lower() or "true")) is None:
            raise InputError(f"{line.where}: {line.name} is on or off, and not {text!r}")
        opposite = f"--{line.name[3:]}" if line.name.startswith("no-") else f"--no-{line.name}"
        return [flag if is_on else opposite]
    if action.nargs == "+" and not (
        action.dest in _INPUT_FILES and _file(text.strip(QUOTES), folder).exists()
    ):
        words = [word.rstrip(";") for word in re.findall(rf"{_QUOTED}|\S+", text)]
        return [flag, *(_value(word, action, folder) for word in words if word != ",")]
    return [f"{flag}={_value(text, action, folder)}" if text else flag]


def _value(text: str, action: argparse.Action, folder: Path) -> str:
    text = text[1:-1] if re.fullmatch(_QUOTED, text) else text
    if action.dest in _INPUT_FILES and (action.type is Path or _file(text, folder).is_file()):
        return str(_file(text, folder))
    if action.type is Path:
        return str(Path(text).expanduser())
    text = re.sub(rf"^[{_DASHES}](?=[\d.,])", "-", text)
    if action.dest == "option":
        return re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"\s*=\s*", "=", text.lower()))
    if re.fullmatch(r"[-+]?\d*,\d+", text) and action.dest not in _LISTS_WITH_COMMAS:
        return text.replace(",", ".")
    return text.lower() if action.choices or action.dest == "backend" else text


def _file(name: str, folder: Path) -> Path:
    return folder / Path(name).expanduser()
