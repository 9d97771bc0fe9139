"""The default operator's last step, on display codes: whites are lifted, and colours saturated.

Surfaces are placed on the display curve's long shoulder, which has room for any highlight but leaves snow
grey. Both changes go by luma, as in a camera. Made on each colour, they would turn a blue sky violet.
"""

from __future__ import annotations

import numpy as np

from ..compute.planes import largest, ramp

LIFTED = (0.5, 0.95)
"""The lumas over which the lift sets in. Their upper end becomes white."""
_LIFT_BULGE = 0.25
"""How far the lift runs ahead of that on the way, so that it arrives on a shoulder of its own."""
_ROOM_TAKEN = 0.7
"""Saturation takes a colour at most this share of the way to the gamut's edge, so it keeps its shading."""
FINISHING_DEFINES = {
    "LIFTED": LIFTED,
    "LAST_LIFT": 1 - LIFTED[1],
    "LIFT_BULGE": _LIFT_BULGE,
    "ROOM_TAKEN": _ROOM_TAKEN,
}


def finish(codes: np.ndarray, luma: np.ndarray, saturation: float) -> np.ndarray:
    share = ramp(luma, *LIFTED) ** 2
    lifted = np.minimum(luma + share * (1 - LIFTED[1] + _LIFT_BULGE * (1 - share)), 1)
    down, up = luma + largest(-codes), largest(codes) - luma
    below, above = lifted + 1e-4, 1 + 1e-4 - lifted
    most = below * above / np.maximum(np.maximum(down * above, up * below), 1e-12)
    gain = np.minimum(np.minimum(most, 1 + _ROOM_TAKEN * (most - 1)), saturation)
    return np.clip(lifted + (codes - luma) * gain, 0, 1)
