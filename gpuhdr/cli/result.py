"""What `--json` prints: one object on stdout, also after an error. docs/commands.md has its fields."""

from __future__ import annotations

import json
import os
from typing import Any

from .. import __version__

VERSION = 1


class Result:
    def __init__(self, is_wanted: bool) -> None:
        self.is_wanted = is_wanted
        self.fields: dict[str, Any] = {"error": None, "outputs": [], "warnings": []}
        """The command adds its own as it goes. Paths are printed as absolute ones."""

    def print(self, error: str | None, warnings: list[str]) -> None:
        if self.is_wanted:
            head = {"format": "gpuhdr-result", "version": VERSION, "gpuhdr": __version__}
            ending = {
                "error": error or self.fields["error"],
                "warnings": [*warnings, *self.fields["warnings"]],
            }
            print(json.dumps(head | self.fields | ending, default=os.path.abspath), flush=True)
