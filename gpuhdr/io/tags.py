"""What a file says about itself, read without decoding any pixel."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from PIL.ExifTags import Base


@dataclass(frozen=True)
class Tags:
    main: Mapping[int, Any] = field(default_factory=dict)
    """The first directory and the EXIF one together: writers differ in which they use."""
    gps: Mapping[int, Any] = field(default_factory=dict)
    is_adobe_rgb: bool = False
    panorama: Mapping[str, str] = field(default_factory=dict)
    """XMP's GPano properties."""

    def number(self, tag: int) -> float | None:
        """None for a value that is absent or 0, as a manual lens leaves the f-number."""
        value = self.main.get(tag)
        with suppress(TypeError, ValueError, IndexError, ZeroDivisionError):
            number = float(value[0] if isinstance(value, tuple) else value)  # type: ignore[arg-type]
            return number if math.isfinite(number) and number > 0 else None
        return None

    def text(self, tag: int) -> str:
        return as_text(self.main.get(tag))

    @property
    def seconds(self) -> float | None:
        return self.number(Base.ExposureTime)

    @property
    def iso(self) -> float | None:
        return self.number(Base.ISOSpeedRatings)

    @property
    def f_number(self) -> float | None:
        return self.number(Base.FNumber)

    @property
    def camera(self) -> str:
        return camera_name(self.text(Base.Make), self.text(Base.Model))

    @property
    def orientation(self) -> int:
        value = self.number(Base.Orientation)
        return int(value) if value and value in range(1, 9) else 1

    @property
    def taken(self) -> float | None:
        """The capture time in seconds on the camera's clock."""
        with suppress(ValueError):
            moment = datetime.strptime(
                self.text(Base.DateTimeOriginal) or self.text(Base.DateTime), "%Y:%m:%d %H:%M:%S"
            )
            fraction = self.text(Base.SubsecTimeOriginal)
            return (moment - datetime(1970, 1, 1)).total_seconds() + (
                float(f"0.{fraction}") if fraction.isdigit() else 0
            )
        return None


def as_text(value: object) -> str:
    text = value.decode("latin-1") if isinstance(value, bytes) else value if isinstance(value, str) else ""
    with suppress(UnicodeError):  # the standard says ASCII, and cameras write UTF-8
        text = text.encode("latin-1").decode("utf-8")
    return text.replace("\0", " ").strip()


def camera_name(make: str, model: str) -> str:
    return model if model.lower().startswith(make.lower()[:5]) else f"{make} {model}".strip()


def exposures_of(frames: list[Tags]) -> list[float] | None:
    """Time x ISO / f-number squared. A factor that any frame lacks is left out for all."""
    factors = [
        ([tags.seconds for tags in frames], 1),
        ([tags.iso for tags in frames], 1),
        ([tags.f_number for tags in frames], -2),
    ]
    if not all(factors[0][0]):
        return None
    known = [[value**power for value in values if value] for values, power in factors if all(values)]
    return [math.prod(parts) for parts in zip(*known, strict=True)]
