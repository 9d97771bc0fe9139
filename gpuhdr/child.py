"""Running one of the package's functions in a fresh interpreter."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path


def command_for(function: Callable[..., None], *arguments: int | str) -> list[str]:
    """The child imports this very copy of gpuhdr, and nothing from the working folder."""
    root = str(Path(__file__).resolve().parent.parent)
    load = f"from {function.__module__} import {function.__name__} as function"
    return [sys.executable, "-c", f"import sys; sys.path[0] = {root!r}; {load}; function(*{arguments!r})"]
