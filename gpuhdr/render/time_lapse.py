"""The looks of a whole sequence, smoothed over the pictures on both sides, and its flicker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .adaptation import Look
from .layout import is_cut, layout_of

_REACH = 4.0
"""In pictures: the standard deviation over which looks are smoothed."""
_MOST_FLICKER = np.log(2)
"""No iris or shutter misses by more, so what is beyond is the scene's own."""
_GREY = 0.18


def smooth_looks(looks: Sequence[Look], deflickers: bool) -> list[Look]:
    """Each scene is smoothed alone. With `deflickers`, a picture's tone follows its own flicker exactly."""
    layouts = [layout_of(_GREY * np.exp(look.levels - look.levels.mean())) for look in looks]
    starts, last = [0], None
    for index, layout in enumerate(layouts):
        # One odd picture, as of a passer-by, is no new scene.
        following = [each for each in layouts[index : index + 2] if each is not None]
        if last is not None and layout is not None and all(is_cut(last, each) for each in following):
            starts.append(index)
        if layout is not None and (last is None or starts[-1] == index or not is_cut(last, layout)):
            last = layout
    return [
        look for ends in pairwise([*starts, len(looks)]) for look in _smooth(looks[slice(*ends)], deflickers)
    ]


def _smooth(looks: Sequence[Look], deflickers: bool) -> list[Look]:
    if not looks:
        return []
    flicker = _flicker(looks)[:, None] if deflickers else np.zeros((len(looks), 1))
    local, overall = (
        _regression(np.array([getattr(look, name) for look in looks]) - flicker) + flicker
        for name in ("local", "overall")
    )
    balance = _regression(np.array([look.balance for look in looks]))
    return [
        replace(
            look,
            local=local[n].tolist(),
            overall=overall[n].tolist(),
            balance=balance[n].tolist(),
            flicker=own,
        )
        for n, (look, own) in enumerate(zip(looks, flicker[:, 0].tolist(), strict=True))
    ]


def _flicker(looks: Sequence[Look]) -> np.ndarray:
    """The median change from picture to picture ignores what moved, or was lit, in a part of the scene."""
    steps = [
        float(np.median(after.levels - before.levels)) if after.levels.shape == before.levels.shape else 0.0
        for before, after in pairwise(looks)
    ]
    light = np.cumsum([0.0, *steps])[:, None]
    rough = light - _regression(light)
    calm = np.where(np.abs(rough) > _MOST_FLICKER, light - rough, light)
    return np.clip(light - _regression(calm), -_MOST_FLICKER, _MOST_FLICKER)[:, 0]


def _regression(values: np.ndarray) -> np.ndarray:
    """Local and linear, which follows a sunset without lag, also at the ends. The rows are pictures."""
    smoothed = np.empty_like(values, float)
    for index in range(len(values)):
        near = np.arange(max(index - int(3 * _REACH), 0), min(index + int(3 * _REACH) + 1, len(values)))
        weights = np.exp(-0.25 * ((near - index) / _REACH) ** 2)
        smoothed[index] = np.polyfit(near - index, values[near], min(len(near) - 1, 1), w=weights)[-1]
    return smoothed
