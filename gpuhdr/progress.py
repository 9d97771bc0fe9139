"""Saying what is being worked on, for a caller that shows it."""

from __future__ import annotations

import logging

STAGES = logging.getLogger("gpuhdr.stages")


def stage(what: str) -> None:
    # A file name that is not UTF-8 would make a log handler fail.
    STAGES.debug("%s", what.encode(errors="replace").decode())
