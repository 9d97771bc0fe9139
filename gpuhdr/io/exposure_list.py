"""Exposures as people type them: on the command line, or in a text file with a line per frame."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from ..errors import InputError
from .text import QUOTES, read_text

_NUMBER = r"\+?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"(?P<top>{_NUMBER})(?:\s*/\s*(?P<bottom>{_NUMBER}))?\s*(?P<unit>ms|s|sec|\")?"
_LINE = re.compile(rf"(?:(?P<name>.+?)\s*[\s,;:=]\s*)??[{QUOTES}]?{_VALUE}[{QUOTES}]?", re.IGNORECASE)
_VALUE_FIRST = re.compile(rf"{_VALUE}\s*[\s,;]\s*(?P<name>.+\.[a-z]\w+[{QUOTES}]?)", re.IGNORECASE)
_WITH_NOTE = re.compile(rf"(?P<name>.+?\.[a-z]\w+)\s+{_VALUE}\s+(?!/|(?:ms|s|sec)$)\S.*", re.IGNORECASE)
_HEADINGS = {
    "name": r"(source ?)?(file|image|frame|photo|picture|path)( ?name)?s?|name",
    "time": r"((exposure|shutter)( ?(time|speed))?s?|times?|t|(milli)?seconds|secs?|s|ms)"
    r"( ?[(\[]?(in )?(s|ms|secs?|seconds)[)\]]?)?",
    "iso": r"iso( ?speed)?",
    "aperture": r"aperture|f[ -]?(number|stop)?",
}


def is_value(text: str) -> bool:
    return re.fullmatch(_VALUE, text.strip().rstrip(","), re.IGNORECASE) is not None


def parse_value(text: str) -> float:
    if not (value := _parse(text)):
        raise InputError(
            f"{text!r} is neither an exposure above 0, such as 1/250 or 0.004, nor a file of them"
        )
    return value


def read(path: Path, frames: Sequence[Path]) -> list[float]:
    """Lines are `name value` in any order, or bare values in the order of `frames`."""
    entries = _entries(path)
    named = [entry for entry in entries if entry[1]]
    if not named:
        if len(entries) != len(frames):
            raise InputError(f"{path}: lists {len(entries)} exposures for {len(frames)} frames")
        return [value for _, _, value in entries]
    if len(named) < len(entries):
        unnamed = next(line for line, name, _ in entries if not name)
        raise InputError(f"{path}, line {unnamed}: has no file name, as other lines do")
    return [_value_for(frame, named, path) for frame in frames]


def _entries(path: Path) -> list[tuple[int, str, float]]:
    lines = {}
    for number, raw in enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1):
        line = re.sub(
            r"^\s*\"?#.*|\s#(?:\s.*|[^.]*)?$", "", unicodedata.normalize("NFKC", raw).replace("\u2044", "/")
        )
        line = re.sub("[\ufeff\u200b\x1a]", "", line)
        if line.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?', line.strip(), re.IGNORECASE):
            lines[number] = line
    if (entries := _table(path, lines)) is not None:
        return entries
    entries = []
    for number, raw in lines.items():
        line = raw.strip(" \t,;")
        match = len(line) < 1000 and (
            _WITH_NOTE.fullmatch(line) or _LINE.fullmatch(line) or _VALUE_FIRST.fullmatch(line)
        )
        if not match and not entries and not re.search(r"\d|\.\w", line):
            continue  # a heading
        if not match or not (value := _value(match)):
            raise _bad_line(path, number, raw)
        entries.append((number, (match["name"] or "").strip(QUOTES + " \t,;"), value))
    # With no header, `a.jpg,1,100` is a decimal comma or two columns. Only a 0 before it settles that.
    doubtful = [
        number
        for number, line in lines.items()
        if re.search(r"[a-z],\s*[1-9]\d*,\d+\s*$", line, re.IGNORECASE)
    ]
    if doubtful and not any(re.search(r",\s*0,\d+\s*$", line) for line in lines.values()):
        raise InputError(
            f"{path}, line {doubtful[0]}: {lines[doubtful[0]].strip()[:80]!r} has a decimal comma or a "
            "further column; add a header such as file,seconds,iso"
        )
    return entries


def _table(path: Path, lines: dict[int, str]) -> list[tuple[int, str, float]] | None:
    """A spreadsheet's rows: by their header, or if they have three columns and start with a name."""
    for delimiter in "\t;|,":
        rows = {
            number: [
                cell.strip().strip(QUOTES)
                for cell in next(csv.reader([line[:9999]], delimiter=delimiter, skipinitialspace=True))
            ]
            for number, line in lines.items()
        }
        for number, header in islice(rows.items(), 10):
            columns = {
                kind: index
                for index, cell in reversed(list(enumerate(header)))
                if (kind := _column_kind(cell))
            }
            if (
                "time" in columns
                and (len(columns) > 1 or "ms" in header[columns["time"]])
                and not any(map(_parse, header))
            ):
                body = {at: row for at, row in rows.items() if at > number and row != header}
                if delimiter == "," and len(header) == 2:  # a comma beyond the header's is a decimal one
                    body = {at: [row[0], ",".join(row[1:]).rstrip(",")] for at, row in body.items()}
                is_plain = len(header) == 2 and any(len(row) < 2 for row in body.values())
                return None if is_plain else _by_columns(path, lines, body, columns, header)
        is_wide = all(len(row) > 2 and not _parse(row[0]) and _parse(row[1]) for row in rows.values())
        may_be_decimal = delimiter == "," and all(
            len(row) == 3 and (row[1] + row[2]).isdigit() for row in rows.values()
        )
        if rows and is_wide and not may_be_decimal:
            return _by_columns(path, lines, rows, {"name": 0, "time": 1}, None)
    return None


def _column_kind(heading: str) -> str | None:
    words = re.sub(r"[\s_]+", " ", heading.casefold())
    return next((kind for kind, pattern in _HEADINGS.items() if re.fullmatch(pattern, words)), None)


def _by_columns(
    path: Path,
    lines: dict[int, str],
    rows: dict[int, list[str]],
    columns: dict[str, int],
    header: list[str] | None,
) -> list[tuple[int, str, float]]:
    def cell(row: list[str], kind: str) -> str:
        return row[columns[kind]] if columns.get(kind, len(row)) < len(row) else ""

    times = []
    for number, row in rows.items():
        if not (time := _parse(cell(row, "time"))) or (
            header and any(row[len(header) :]) and row[-1].isdigit()
        ):
            raise _bad_line(path, number, lines[number])
        in_ms = header and re.search(r"(?<![a-z])ms\b|milli", header[columns["time"]].casefold())
        times.append(time / 1000 if in_ms and not cell(row, "time")[-1].isalpha() else time)
    # As with tags, speed and aperture count if every line has them, and leave equal settings in seconds.
    for kind, power in (("iso", 1), ("aperture", -2)):
        factors = [_parse(re.sub(r"(?i)^(f/?|iso)\s*", "", cell(row, kind))) or 0 for row in rows.values()]
        if all(factors):
            times = [
                time * (factor / min(factors)) ** power for time, factor in zip(times, factors, strict=True)
            ]
    return [
        (number, cell(row, "name"), time) for (number, row), time in zip(rows.items(), times, strict=True)
    ]


def _parse(text: str) -> float | None:
    match = re.fullmatch(_VALUE, text.strip(), re.IGNORECASE)
    return _value(match) if match else None


def _bad_line(path: Path, number: int, line: str) -> InputError:
    return InputError(
        f"{path}, line {number}: expected a file name and an exposure above 0, not {line.strip()[:80]!r}"
    )


def _value(match: re.Match[str]) -> float | None:
    top, bottom = (float((match[part] or "1").replace(",", ".")) for part in ("top", "bottom"))
    value = top / bottom / (1000 if (match["unit"] or "").lower() == "ms" else 1) if bottom else 0
    return value if 0 < value < math.inf else None


def _value_for(frame: Path, entries: list[tuple[int, str, float]], path: Path) -> float:
    """By the end of the path, then ignoring folders, letter case and the extension in turn."""
    own = Path(unicodedata.normalize("NFKC", str(frame.absolute())))
    names = [(line, Path(name.replace("\\", "/")), value) for line, name, value in entries]
    for fits in (
        lambda name: own.parts[-len(name.parts) :] == name.parts,
        lambda name: name.name == own.name,
        lambda name: name.name.casefold() == own.name.casefold(),
        lambda name: name.name.casefold() == own.stem.casefold(),
    ):
        if found := [(line, value) for line, name, value in names if fits(name)]:
            if clash := [line for line, value in found if value != found[0][1]]:
                raise InputError(
                    f"{path}, line {clash[0]}: gives {frame.name} another exposure than line {found[0][0]}"
                )
            return found[0][1]
    raise InputError(f"{path}: has no line for {frame.name}; line {entries[0][0]} names {entries[0][1]!r}")
