"""Exposures as people type them: on the command line, or in a text file with a line per frame."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, one_line

_NUMBER = r"\+?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_VALUE = rf"(?P<top>{_NUMBER})(?:\s*/\s*(?P<bottom>{_NUMBER}))?\s*(?P<unit>ms|s|sec|\")?"
_QUOTES = "\"'\u201c\u201d\u2018\u2019"
_LINE = re.compile(rf"(?:(?P<name>.+?)\s*[\s,;:=]\s*)??[{_QUOTES}]?{_VALUE}[{_QUOTES}]?", re.IGNORECASE)
_VALUE_FIRST = re.compile(rf"{_VALUE}\s*[\s,;]\s*(?P<name>.+\.[a-z]\w+[{_QUOTES}]?)", re.IGNORECASE)
_LARGEST_BYTES = 1 << 24


def parse_value(text: str) -> float:
    match = re.fullmatch(_VALUE, text.strip(), re.IGNORECASE)
    if not match or not (value := _value(match)):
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
    entries: list[tuple[int, str, float]] = []
    for number, raw in enumerate(re.split(r"\r\n|\r|\n", _text(path)), 1):
        line = re.sub(
            r"^\s*#.*|\s#(?:\s.*|[^.]*)?$", "", unicodedata.normalize("NFKC", raw).replace("\u2044", "/")
        )
        line = re.sub("[\ufeff\u200b\x1a]", "", line).strip(" \t,;")
        match = _LINE.fullmatch(line) or _VALUE_FIRST.fullmatch(line) if len(line) < 1000 else None
        is_heading = not entries and not re.search(r"\d|\.\w", line)
        if not line or (is_heading and not match):
            continue
        if not match or not (value := _value(match)):
            raise InputError(
                f"{path}, line {number}: expected a file name and an exposure above 0, "
                f"not {raw.strip()[:80]!r}"
            )
        entries.append((number, (match["name"] or "").strip(_QUOTES + " \t,;"), value))
    return entries


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {one_line(error)}") from error
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-32" if content[2:4] == b"\0\0" else "utf-16", errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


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
