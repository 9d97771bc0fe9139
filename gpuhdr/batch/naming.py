"""Choosing output names, so that nothing is replaced that the same bracket did not write."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from ..io.authorship import is_our_output
from .record import Entry, Record, is_same_bracket


class Names:
    """`replaces_foreign` lets results replace files that no bracket in the record wrote."""

    def __init__(self, record: Record, folder: Path, formats: Sequence[str], replaces_foreign: bool) -> None:
        self._folder, self._formats, self._replaces_foreign = folder, formats, replaces_foreign
        self._taken: set[str] = set()
        self._lines: dict[str, list[Entry]] = defaultdict(list)
        self._by_stem: dict[str, dict[str, None]] = defaultdict(dict)
        for line in record.lines:
            name = line["bracket"]
            self._lines[name.casefold()].append(line)
            for stem in (name, re.sub(r"-\d+$", "", name)):
                self._by_stem[stem.casefold()][name] = None

    def outputs(self, name: str) -> tuple[Path, ...]:
        return tuple(self._folder / f"{name}.{suffix}" for suffix in self._formats)

    def for_brackets(self, stems: Sequence[str], identities: Sequence[Entry]) -> list[str]:
        """Brackets first get back the names that they had, and then the others get the first free one."""
        earlier = [
            self._take(self._earlier(stem, own), own) for stem, own in zip(stems, identities, strict=True)
        ]
        return [
            name or self._take((stem if copy == 1 else f"{stem}-{copy}" for copy in count(1)), own)
            for name, stem, own in zip(earlier, stems, identities, strict=True)
        ]

    def _earlier(self, stem: str, own: Entry) -> Iterator[str]:
        for name in reversed(self._by_stem[stem.casefold()]):
            if any(is_same_bracket(line, own) for line in self._lines[name.casefold()]):
                yield name

    def _take(self, candidates: Iterator[str], own: Entry) -> str:
        for name in candidates:
            if name.casefold() not in self._taken and self._is_free(name, own):
                self._taken.add(name.casefold())
                return name
        return ""

    def _is_free(self, name: str, own: Entry) -> bool:
        writers = {
            self._folder / output["path"]: (line, output.get("size"))
            for line in self._lines[name.casefold()]
            for output in line["outputs"]
        }
        if any(path.exists() and not is_same_bracket(line, own) for path, (line, _) in writers.items()):
            return False
        # A file that has been replaced since, as by the camera's own JPEG, is no longer the bracket's.
        return self._replaces_foreign or all(
            path in writers
            and path.is_file()
            and (path.stat().st_size in (0, writers[path][1]) or is_our_output(path))
            for path in self.outputs(name)
            if path.exists() or path.is_symlink()
        )
