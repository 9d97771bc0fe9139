"""What a photographer may change about the default operator's picture."""

from __future__ import annotations

from dataclasses import dataclass

from ..develop.view import check_amount

MAX_CONTROL = 2


@dataclass(frozen=True)
class ToneControls:
    strength: float = 1.0
    """How far each surface gets an exposure of its own."""
    contrast: float = 1.0
    saturation: float = 1.0

    def __post_init__(self) -> None:
        for name, value in zip(("tone_strength", "contrast", "saturation"), vars(self).values(), strict=True):
            check_amount(value, name, MAX_CONTROL)
