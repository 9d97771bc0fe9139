"""Choosing output names, so that nothing is replaced but what the same bracket wrote, unchanged."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path

from ..errors import warn
from .outputs import is_unchanged
from .record import Entry, Record, is_same_bracket


class Names:
    """`force` lets results replace files that no other bracket in the record wrote.

    `is_done` says whether the bracket of that name and identity will be left as it is.
    """

    def __init__(
        self,
        record: Record,
        outputs: Callable[[str], Sequence[Path]],
        is_done: Callable[[str, Entry], bool],
        force: bool,
    ) -> None:
        self._folder, self._outputs, self._is_done, self._force = record.path.parent, outputs, is_done, force
        self._taken: set[str] = set()
        self._lines: dict[str, list[Entry]] = defaultdict(list)
        self._by_stem: dict[str, dict[str, None]] = defaultdict(dict)
        for line in record.lines:
            name = line["bracket"]
            self._lines[name.casefold()].append(line)
            for stem in (name, re.sub(r"-\d+$", "", name)):
                self._by_stem[stem.casefold()][name] = None

    def for_brackets(self, stems: Sequence[str], identities: Sequence[Entry]) -> list[str]:
        """Brackets first get back the names that they had, and then the others get the first free one."""
        names = [
            self._take(self._earlier(stem, own), own) for stem, own in zip(stems, identities, strict=True)
        ]
        for index, (stem, own) in enumerate(zip(stems, identities, strict=True)):
            if not names[index]:
                wanted = next(self._earlier(stem, own), stem)
                names[index] = self._take((stem if copy == 1 else f"{stem}-{copy}" for copy in count(1)), own)
                if names[index] != wanted and (obstacle := self._obstacle(wanted, own)):
                    warn(f"{obstacle}, so it is kept, and the new result is named {names[index]}")
        return names

    def _earlier(self, stem: str, own: Entry) -> Iterator[str]:
        for name in reversed(self._by_stem[stem.casefold()]):
            if any(is_same_bracket(line, own) for line in self._lines[name.casefold()]):
                yield name

    def _take(self, candidates: Iterator[str], own: Entry) -> str:
        for name in candidates:
            if name.casefold() not in self._taken and not self._obstacle(name, own):
                self._taken.add(name.casefold())
                return name
        return ""

    def _obstacle(self, name: str, own: Entry) -> str | None:
        """The file that keeps a bracket from having this name, and why."""
        writes = defaultdict(list)
        for line in self._lines[name.casefold()]:
            for output in line["outputs"]:
                writes[self._folder / output["path"]].append((line, output))
        for path, lines in writes.items():
            if path.exists() and not is_same_bracket(lines[-1][0], own):
                return f"{path}: was merged from other photos"
        if self._force or self._is_done(name, own):
            return None
        for path in filter(os.path.lexists, self._outputs(name)):
            if path not in writes or not path.is_file():
                return f"{path}: was not written by this batch"
            if not path.stat().st_size:  # as a power cut leaves it
                continue
            if "samples" not in writes[path][-1][0]:
                return f"{path}: is recorded by names and times only, which two cards can share"
            # A line is added just before its file lands, so after a kill the file may be an earlier line's.
            if not any(
                is_unchanged(path, output, line.get("finished")) for line, output in writes[path][-2:]
            ):
                return f"{path}: has been changed since it was written"
        return None
