"""Finding the frames in a card dump, and saying why every other file is left out."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, one_line
from .authorship import is_our_output
from .kinds import PICTURE_SUFFIXES, RAW, RAW_SUFFIXES, VIDEO_SUFFIXES, sniff
from .tag_reading import read_tags
from .tags import Tags

_SIDECARS = {".xmp", ".thm", ".aae", ".pp3", ".dop", ".xml", ".txt", ".json", ".wav", ".ctg", ".dat"}
_UNREAD = "not a raw file or a picture that can be a frame"
_BACKUP = re.compile(r"(_original|~|\.(bak|tmp|part|old|orig))$", re.I)


@dataclass(frozen=True)
class Photo:
    path: Path
    tags: Tags
    kind: str | None
    """None for a file that has a picture's name and is damaged."""

    @property
    def is_raw(self) -> bool:
        return self.kind == RAW


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str


def natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name.casefold())]


def scan(
    folder: Path, leave_out: Path | None, only: Collection[Path] | None = None
) -> tuple[list[list[Photo]], list[Skipped]]:
    """The photos of each folder under `folder`, or of `only` these files."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    if only is not None:
        return _scan_files(folder, only)
    found, skipped = [], []

    def unreadable(error: OSError) -> None:
        skipped.append(Skipped(Path(error.filename), one_line(error)))

    root, output, followed = folder.resolve(), leave_out and leave_out.resolve(), list[Path]()

    def reason_to_pass(path: Path) -> str | None:
        if path.name.startswith("."):
            return "hidden folder"
        target = path.resolve()
        if path.is_symlink() and root.is_relative_to(target):
            return "link to a folder above"
        # Each folder is read once, which also ends a loop of links.
        if target in (root, *followed) or (
            path.is_symlink() and any(map(target.is_relative_to, (root, *followed)))
        ):
            return "link to a folder that is read under another name"
        followed.extend([target] * path.is_symlink())
        return None

    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        for path in [Path(parent, name) for name in sorted(folders)]:
            if path.resolve() == output:
                folders.remove(path.name)
            elif reason := reason_to_pass(path):
                folders.remove(path.name)
                skipped.append(Skipped(path, reason))
        folders.sort()
        photos, left_out = _sort_out([Path(parent, name) for name in names])
        skipped += left_out
        found += [photos] if photos else []
    return found, skipped


def _scan_files(folder: Path, files: Collection[Path]) -> tuple[list[list[Photo]], list[Skipped]]:
    by_folder = defaultdict(list)
    for path in sorted({Path(os.path.normpath(path.absolute())) for path in files}):
        if not path.is_relative_to(folder) or not path.is_file():
            raise InputError(f"{path}: is not a file in {folder}")
        by_folder[path.parent].append(path)
    sorted_out = [_sort_out(paths) for paths in by_folder.values()]
    return [photos for photos, _ in sorted_out if photos], [skip for _, some in sorted_out for skip in some]


def frames_in(folder: Path) -> list[Path]:
    """The frames of a folder that holds one bracket."""
    paths = sorted((path for path in folder.iterdir() if not path.is_dir()), key=natural_order)
    if photos := without_renders(_sort_out(paths)[0]):
        return [photo.path for photo in photos]
    raise InputError(f"{folder}: holds no raw files or pictures")


def without_renders(photos: list[Photo]) -> list[Photo]:
    """In a folder of one bracket, an EXR beside other pictures is some program's result."""
    return [photo for photo in photos if photo.kind != "EXR"] or photos


def _sort_out(paths: list[Path]) -> tuple[list[Photo], list[Skipped]]:
    reasons = {path: _reason_to_skip(path) for path in sorted(paths, key=natural_order)}
    kinds = {path: _kind(path) for path, reason in reasons.items() if not reason}
    reasons |= {
        path: _UNREAD
        for path, kind in kinds.items()
        if not kind and path.suffix.lower() not in PICTURE_SUFFIXES
    }
    photos = [Photo(path, read_tags(path), kind) for path, kind in kinds.items() if not reasons[path]]
    reasons |= {photo.path: "made by gpuhdr" for photo in photos if is_our_output(photo.path, photo.tags)}
    raws = {photo.path.stem.casefold(): photo for photo in photos if photo.is_raw and not reasons[photo.path]}
    for photo in photos:
        if not (photo.is_raw or reasons[photo.path]) and _is_twin(
            photo, raws.get(photo.path.stem.casefold())
        ):
            reasons[photo.path] = "its raw file is used"
    kept = [photo for photo in photos if not reasons[photo.path]]
    return kept, [Skipped(path, reason) for path, reason in reasons.items() if reason]


def _kind(path: Path) -> str | None:
    try:
        return sniff(path)
    except InputError:  # its bracket will fail, and say why
        return RAW if path.suffix.lower() in RAW_SUFFIXES else None


def _is_twin(photo: Photo, raw: Photo | None) -> bool:
    """Two cameras may count alike."""
    return raw is not None and (
        not (photo.tags.camera and raw.tags.camera) or photo.tags.camera == raw.tags.camera
    )


def _reason_to_skip(path: Path) -> str | None:
    suffix = path.suffix.lower()
    if path.name.startswith("."):
        return "hidden file"
    if suffix in VIDEO_SUFFIXES | _SIDECARS:
        return "video" if suffix in VIDEO_SUFFIXES else "sidecar"
    if _BACKUP.search(path.name):
        return "backup copy"
    return None if path.is_file() else "not a regular file"
