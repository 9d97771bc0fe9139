"""Saying what is being worked on, for a caller that shows it."""

from __future__ import annotations

import logging

STAGES = logging.getLogger("gpuhdr.stages")


def stage(what: str) -> None:
    STAGES.debug("%s", what)
