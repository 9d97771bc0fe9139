"""The boxes of ISO 14496-12, in which HEIC, AVIF and JPEG XL keep their pictures and tags."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

EXIF = b"Exif"
"""The type of the item that holds EXIF tags."""
XMP = b"mime"
"""The type of the item that holds XMP."""
_LARGEST_TAGS = 1 << 24


def walk(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Each box's type and the size of its content, at whose start the file then stands."""
    end, at = file.seek(0, io.SEEK_END), 0
    while at + 8 <= end:
        file.seek(at)
        size, kind = struct.unpack(">I4s", file.read(8))
        size = _number(file, 8) if size == 1 else size or end - at
        if at + size < file.tell():
            return
        yield kind, min(at + size, end) - file.tell()
        at += size


def children(content: bytes) -> list[tuple[bytes, bytes]]:
    file = io.BytesIO(content)
    return [(kind, file.read(size)) for kind, size in walk(file)]


def box(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", len(content) + 8, kind) + content


@dataclass(frozen=True)
class Heif:
    """The `meta` box of a HEIC or AVIF file (ISO 23008-12)."""

    file: BinaryIO
    parts: dict[bytes, bytes]

    @classmethod
    def of(cls, file: BinaryIO) -> Heif:
        content = next(file.read(size) for kind, size in walk(file) if kind == b"meta")
        return cls(file, dict(children(content[4:])))

    @property
    def primary(self) -> int:
        return int.from_bytes(self.parts[b"pitm"][4:], "big")

    def item(self, kind: bytes) -> bytes:
        """The content of the item of that type, or nothing."""
        # A phone's depth and gain maps have tags too, so those that describe the picture come first.
        items = sorted(self._types().items(), key=lambda item: item[0] not in self._descriptions())
        return next((self._content(number) for number, own in items if own == kind), b"")

    def properties(self) -> list[tuple[bytes, bytes]]:
        """Those of the primary picture, such as its size, colour and rotation."""
        parts = dict(children(self.parts[b"iprp"]))
        listed, table = children(parts[b"ipco"]), io.BytesIO(parts[b"ipma"])
        version, is_wide = _number(table, 1), _number(table, 3) & 1
        for _ in range(_number(table, 4)):
            number, mask = _number(table, 4 if version else 2), 0x7FFF if is_wide else 0x7F
            indices = [_number(table, 1 + is_wide) & mask for _ in range(_number(table, 1))]
            if number == self.primary:
                return [listed[index - 1] for index in indices if index]
        return []

    def locations(self) -> dict[int, tuple[bool, list[tuple[int, int]]]]:
        """By item: whether it lies in `idat`, and the offset and length of each extent."""
        table = io.BytesIO(self.parts[b"iloc"])
        version = _number(table, 4) >> 24
        (offset_size, length_size), (base_size, index_size) = (divmod(_number(table, 1), 16) for _ in "ab")
        found, number_size = {}, 4 if version == 2 else 2
        for _ in range(_number(table, number_size)):
            number, is_inline = _number(table, number_size), bool(version and _number(table, 2) & 15)
            table.read(2)
            base, extents = _number(table, base_size), []
            for _ in range(_number(table, 2)):
                table.read(index_size if version else 0)
                extents.append((base + _number(table, offset_size), _number(table, length_size)))
            found[number] = is_inline, extents
        return found

    def _types(self) -> dict[int, bytes]:
        listing = self.parts[b"iinf"]
        entries = [
            (entry, 8 if entry[0] == 3 else 6) for _, entry in children(listing[8 if listing[0] else 6 :])
        ]
        return {int.from_bytes(entry[4:end], "big"): entry[end + 2 : end + 6] for entry, end in entries}

    def _descriptions(self) -> set[int]:
        references = self.parts.get(b"iref", bytes(4))
        size = 4 if references[0] else 2
        return {
            int.from_bytes(link[:size], "big")
            for kind, link in children(references[4:])
            if kind == b"cdsc" and int.from_bytes(link[size + 2 : 2 * size + 2], "big") == self.primary
        }

    def _content(self, number: int) -> bytes:
        is_inline, extents = self.locations()[number]
        source, content = io.BytesIO(self.parts[b"idat"]) if is_inline else self.file, b""
        for offset, length in extents:
            source.seek(offset)
            content += source.read(min(length or _LARGEST_TAGS, _LARGEST_TAGS))
        return content


def with_tags(avif: bytes, exif: bytes, xmp: bytes) -> bytes:
    """An encoder's AVIF file of one picture, with items for these tags. `exif` is a TIFF directory."""
    heif = Heif.of(io.BytesIO(avif))
    picture, numbers = heif.primary, (heif.primary + 1, heif.primary + 2)
    contents = [heif._content(picture), bytes(4) + exif, xmp]
    names = EXIF + b"Exif\0", XMP + b"XMP\0application/rdf+xml\0"
    entries = [
        box(b"infe", struct.pack(">B3xHH", 2, n, 0) + name) for n, name in zip(numbers, names, strict=True)
    ]
    links = [box(b"cdsc", struct.pack(">3H", number, 1, picture)) for number in numbers]
    parts = heif.parts | {
        b"iinf": struct.pack(">4xH", 3) + heif.parts[b"iinf"][6:] + b"".join(entries),
        b"iref": bytes(4) + b"".join(links),
    }
    head = b""
    for _ in range(2):  # the offsets do not change the head's size, which the first round finds
        offset, parts[b"iloc"] = len(head) + 8, struct.pack(">4xBxH", 0x44, 3)
        for number, content in zip((picture, *numbers), contents, strict=True):
            parts[b"iloc"] += struct.pack(">3H2I", number, 0, 1, offset, len(content))
            offset += len(content)
        meta = bytes(4) + b"".join(box(kind, content) for kind, content in parts.items())
        head = avif[: int.from_bytes(avif[:4], "big")] + box(b"meta", meta)
    return head + box(b"mdat", b"".join(contents))


def _number(file: BinaryIO, size: int) -> int:
    if len(content := file.read(size)) < size:
        raise ValueError("a box ends early")
    return int.from_bytes(content, "big")
