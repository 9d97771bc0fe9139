"""The tags of a movie, by FFmpeg's names: from a video or from a frame's file, and on to the outputs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction

from PIL.ExifTags import Base

from ..io.tags import Tags

_TEXTS = {
    "artist": "Artist",
    "copyright": "Copyright",
    "description": "ImageDescription",
    "make": "Make",
    "model": "Model",
}
"""With EXIF's names."""
_KEPT = (*_TEXTS, "title", "comment", "date", "creation_time", "location", "timecode")
# CinemaDNG's tags
_TIME_CODES = 51043
_FRAME_RATE = 51044
_LONGEST_TEXT = 2000


def tags_of_video(found: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """From the container's tags and then its streams', of which only the timecode counts."""
    tags: dict[str, str] = {}
    for number, some in enumerate(found):
        for key, text in some.items():
            name = key.lower().removeprefix("com.apple.quicktime.").removesuffix(".iso6709")
            if name in _KEPT and (not number or name == "timecode"):
                tags.setdefault(name, as_utf8(text))
    return tags


def as_utf8(text: str) -> str:
    """Older cameras and programs write Windows-1252."""
    stored = text.encode(errors="surrogateescape")
    try:
        return stored.decode()[:_LONGEST_TEXT]
    except UnicodeError:
        return stored.decode("cp1252", "replace")[:_LONGEST_TEXT]


def tags_of_frame(frame: Tags) -> dict[str, str]:
    tags = {name: frame.text(Base[exif])[:_LONGEST_TEXT] for name, exif in _TEXTS.items()}
    if frame.taken is not None:
        date, time = (frame.text(Base.DateTimeOriginal) or frame.text(Base.DateTime)).split()
        tags["creation_time"] = f"{date.replace(':', '-')}T{time}{frame.text(Base.OffsetTimeOriginal) or 'Z'}"
    with suppress(TypeError, ValueError):  # SMPTE 331M: decimal digits, with flags in the spare bits
        frames, seconds, minutes, hours = bytes(frame.main.get(_TIME_CODES, ()))[:4]
        mark = ";" if frames & 0x40 else ":"
        tags["timecode"] = (
            f"{hours & 0x3F:02x}:{minutes & 0x7F:02x}:{seconds & 0x7F:02x}{mark}{frames & 0x3F:02x}"
        )
    return {name: text for name, text in tags.items() if text}


def rate_of_frame(frame: Tags) -> Fraction | None:
    rate = frame.number(_FRAME_RATE)
    return as_rate(rate) if rate and 0.01 <= rate <= 10_000 else None


def as_rate(rate: float | Fraction) -> Fraction:
    """29.97 and its like stand for 30000/1001."""
    television = Fraction(round(rate * 1.001) * 1000, 1001)
    return (
        television if abs(float(television) - rate) < 1e-4 * rate else Fraction(rate).limit_denominator(1001)
    )


def as_exif(tags: Mapping[str, str]) -> dict[str, object]:
    """For numbered files."""
    exif: dict[str, object] = {_TEXTS[name]: text for name, text in tags.items() if name in _TEXTS}
    if made := re.match(r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d:\d\d:\d\d)", tags.get("creation_time", "")):
        exif["DateTimeOriginal"] = "{}:{}:{} {}".format(*made.groups())
    return exif


def from_frame(tags: Mapping[str, str], start: int, rate: Fraction) -> dict[str, str]:
    """For a movie that begins at that frame: its timecode is so much later."""
    others = {name: text for name, text in tags.items() if name != "timecode"}
    if not (code := re.fullmatch(r"(\d+):(\d+):(\d+)([:;.])(\d+)", tags.get("timecode", ""))):
        return others
    hours, minutes, seconds, frames = (int(code[part]) for part in (1, 2, 3, 5))
    nominal_rate = max(round(rate), 1)
    # Drop-frame counting skips so many numbers in each minute but every tenth.
    skipped, minutes = nominal_rate // 15 * (code[4] != ":"), 60 * hours + minutes
    count = (60 * minutes + seconds) * nominal_rate + frames - skipped * (minutes - minutes // 10) + start
    tens, rest = divmod(count, 600 * nominal_rate - 9 * skipped)
    count += skipped * (9 * tens + max(rest - skipped, 0) // (60 * nominal_rate - skipped))
    seconds, frames = divmod(count, nominal_rate)
    later = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{code[4]}{frames:02}"
    return others | {"timecode": later}
