"""One frame's pixels, and what a backend has made of them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from ..arrays import Array
from ..backends import Backend


class Frame:
    """It owns its upload, its cells and its pyramids, so a clip makes them once for all its brackets.

    The pixels are never changed. A correction makes a new frame.
    """

    def __init__(self, pixels: Array) -> None:
        self.pixels = pixels
        self._backend: Backend | None = None
        self._made: dict[Hashable, Any] = {}

    def made_on(self, backend: Backend) -> dict[Hashable, Any]:
        """Where a stage keeps what it made of the frame. What another backend made is dropped."""
        if backend is not self._backend:
            self._backend, self._made = backend, {}
        return self._made

    def source(self, backend: Backend) -> Array:
        """The upload if there is one, and otherwise the pixels."""
        return self.made_on(backend).get("upload", self.pixels)

    def drop_reductions(self) -> None:
        """Keep only the upload."""
        self._made = {key: value for key, value in self._made.items() if key == "upload"}


def keep_frames(backend: Backend, frames: Sequence[Frame]) -> None:
    """Leave the frames on the device, if they fit."""
    if new := [frame for frame in frames if "upload" not in frame.made_on(backend)]:
        for frame, upload in zip(new, backend.keep([frame.pixels for frame in new]), strict=True):
            frame.made_on(backend)["upload"] = upload
