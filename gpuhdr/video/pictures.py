"""A result as a picture of a movie."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..io.formats import DEVELOPING, TONING
from ..radiance import Radiance, render
from ..render.screen import for_screen, pq_codes

SDR_OPTIONS = ("crop", "white_balance", *TONING)
HDR_OPTIONS = ("crop", "white_balance", "exposure", *DEVELOPING)
"""Those of `Radiance.save` that a movie has a use for."""


def movie_picture(radiance: Radiance, options: Mapping[str, Any], is_hdr: bool) -> np.ndarray:
    """8-bit sRGB, or 16-bit PQ in Rec. 2020."""
    used = {name: options[name] for name in (HDR_OPTIONS if is_hdr else SDR_OPTIONS) if name in options}
    if not is_hdr:
        return radiance.tonemap(used.pop("tonemap", "local"), **used)
    exposure = used.pop("exposure", 0.0)
    view = radiance._view(True, **used)
    return pq_codes(
        render(radiance, lambda development: for_screen(development, "rec2020", exposure), view), 16
    )
