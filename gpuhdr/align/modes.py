"""The choices of `align`. The command's parser needs them before it needs any of the rest."""

from __future__ import annotations

from ..errors import InputError

MODES = ("auto", "none", "shift", "homography", "flow")


def check_mode(mode: str) -> None:
    if mode not in MODES:
        raise InputError(f"unknown align {mode!r}: use {', '.join(MODES)}")
