"""How one frame hands a pixel to another, at clipping and near black. `handover.h` has the same.

Arrays are (rows, columns, colours), and radiance has the reference's white at 1.
"""

from __future__ import annotations

import numpy as np

from ...backends.source import Constant
from ...compute.planes import average, largest, ramp
from ...compute.sensor import CLIPPED, Samples, Sensor
from ..highlights import BLEACHED_BOUND

LUMA_SHARES = (0.25, 0.6, 0.15)
TOE_ERROR = 0.0022
"""As a share of white: the error of a display-referred picture's darkest codes, which no curve fits."""
LEGIBLE = 4 * TOE_ERROR
"""As a share of white: the luma at which such a picture's colour and texture count half. Below are JPEG's
blocks and the camera's cast."""
_RINGING = 0.3
"""As a share of the light around: how high JPEG's ringing reaches beside a lamp, up to `LEGIBLE`."""
_CODE_STEP = TOE_ERROR / 3
"""As a share of white: a code or two near black, which is the step between JPEG's blocks."""
FAINTEST = 1e-4
"""The radiance that stands in for anything darker in a ratio."""
_SURELY_CLIPPED = (0.96, CLIPPED)
"""The saturation fractions over which a sample becomes a lower bound, whatever its neighbours."""
_BLEACHING = (0.7, 1.0)
"""The signals over which one colour of a display-referred pixel loses its texture."""
_WHITE = (0.92, 1.0)
"""The mean signals over which such a pixel loses the last of it."""
_RESCALE_LIMITS = (0.5, 2.0)
"""The most by which `rescale` darkens and brightens."""


def defines() -> dict[str, Constant]:
    return {
        "LUMA_SHARES": LUMA_SHARES,
        "TOE_ERROR": TOE_ERROR,
        "LEGIBLE": LEGIBLE,
        "RINGING": _RINGING,
        "CODE_STEP": _CODE_STEP,
        "FAINTEST": FAINTEST,
        "SURELY_CLIPPED": _SURELY_CLIPPED,
        "BLEACHING": _BLEACHING,
        "WHITE": _WHITE,
        "NEARLY_WHITE": (_BLEACHING[0], _WHITE[0]),
        "RESCALE_LIMITS": _RESCALE_LIMITS,
        "BLEACHED_BOUND": BLEACHED_BOUND,
        "LEAST_RATIO": BLEACHED_BOUND[1],
    }


def luma(colours: np.ndarray) -> np.ndarray:
    """Of linear colours. A camera's colour processing changes it least."""
    return colours if colours.shape[-1] == 1 else (colours @ np.array(LUMA_SHARES, np.float32))[..., None]


def legibility(light: np.ndarray, half: np.ndarray | float | np.floating) -> np.ndarray:
    """From 0 at black, by a half at `half`, to 1."""
    power = light * light + np.float32(1e-20)
    return power / (power + np.square(np.float32(half)))


def clipped_share(sensor: Sensor, samples: Samples, near_clipping: np.ndarray | float) -> np.ndarray:
    """How far a pixel is only a lower bound.

    Among clipped pixels, one that is nearly white has been pulled down by ringing, and would be a dark speck.
    """
    surely = ramp(sensor.couple_channels(samples.saturation_fraction), *_SURELY_CLIPPED)
    return np.maximum(surely, (1 - sensor.fade(samples)) ** 2 * near_clipping)


def whiteness(signal: np.ndarray) -> np.ndarray:
    return ramp(average(signal), *_WHITE)


def whiteness_among(signal: np.ndarray, white_around: np.ndarray) -> np.ndarray:
    """A nearly white pixel is as white as most around it, or a gain would show its ringing and its blocks."""
    return np.minimum(white_around / 0.75, 1) * ramp(average(signal), _BLEACHING[0], _WHITE[0])


def hides_white(expected: np.ndarray, observed: np.ndarray, toe_error: np.floating) -> np.ndarray:
    """How surely a shorter frame is too dark for a place whose mean is nearly white.

    A colour that reaches white in one channel may have been bleached, however low its mean.
    """
    shown = np.maximum(average(observed), np.float32(BLEACHED_BOUND[1]) * largest(observed)) + toe_error
    ratio = shown / np.clip(expected, FAINTEST, 1)
    return ramp(expected, _BLEACHING[0], _WHITE[0]) * (1 - ramp(ratio, *BLEACHED_BOUND))


def bleaching_depth(signal: np.ndarray, white: np.ndarray) -> np.ndarray:
    """For each colour of a display-referred pixel: the share that it takes of a white pixel's log gain."""
    return 0.8 * white + 0.2 * ramp(signal, *_BLEACHING)


def texture_left(signal: np.ndarray) -> np.ndarray:
    """From 1 while any colour of a display-referred pixel shows something, to 0."""
    return 1 - ramp(-largest(-signal), *_BLEACHING)


def clipping_depth(signal: np.ndarray) -> np.ndarray:
    """Like `bleaching_depth`, for the clipped colours of a scene-referred cell. One that has colours left is
    seldom far above white."""
    return 1 - 0.9 * texture_left(signal)


def deblock(shown: np.ndarray, around: np.ndarray, exposure: float) -> np.ndarray:
    """Level a nearly black display-referred pixel with those `around` it, if they are only a code apart."""
    step = luma(around) - luma(shown)
    is_dark = 1 - legibility(luma(around), LEGIBLE / exposure)
    return shown + step * is_dark * (1 - legibility(step, _CODE_STEP / exposure))


def join_bound(
    shown: np.ndarray,
    around: np.ndarray,
    exposure: float,
    bound: np.ndarray,
    has_texture: np.ndarray,
    reference: np.ndarray,
) -> np.ndarray:
    """The light that a shorter display-referred frame shows, where the frames before it clip at `bound`.

    The frame is raised to meet the clipped level, by adding light, over as wide a range as its toe is unsure.
    So there is no step and no flat area, and a bright light stays as it is. A pixel near black takes the
    colour `around` it, or else the bound's, and gives way to what texture the bound has left.
    """
    toe, legible = np.float32(TOE_ERROR / exposure), np.float32(LEGIBLE / exposure)
    dazzling = legible / np.float32(_RINGING)
    light, glare, level = luma(shown), np.maximum(luma(around), FAINTEST), np.maximum(luma(bound), FAINTEST)
    # A shorter frame's clipping may be a mover's, so it counts only as far as this frame cannot tell.
    least = np.float32(BLEACHED_BOUND[1]) * np.maximum(
        largest(reference), np.minimum(legible, largest(bound))
    )
    least = np.maximum(least, np.minimum(_RINGING * glare, legible))
    in_luma, per_bound = light / level, 1 / np.maximum(largest(bound), FAINTEST)
    lacking = least * per_bound - np.maximum(largest(shown) * per_bound, in_luma)
    lift = (lacking + np.sqrt(lacking**2 + (toe * per_bound) ** 2)) / 2
    broad = bound + (around * (level / glare) - bound) * legibility(glare, dazzling)
    own = (shown - in_luma * broad) * legibility(light, legible)
    # Lenses and JPEG spill a light's blue the farthest, so in its shadow more blue than around is a fringe.
    blue, shadow = own[..., 2:], np.maximum(glare - light, 0)
    np.minimum(blue, blue * legibility(light, shadow / 2), out=blue)
    counts = legibility(light, (legible + np.minimum(shadow, dazzling)) * has_texture)
    return bound + ((in_luma + lift) * broad + own - bound) * counts


def lend_colour(mean: np.ndarray, longer: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A nearly black display-referred pixel takes a longer frame's colour, as far as their lumas agree."""
    own, theirs = luma(mean), np.maximum(luma(longer), FAINTEST)
    share = share * (1 - legibility(own, LEGIBLE / 2)) * np.minimum(own, theirs) / np.maximum(own, theirs)
    return mean + (longer * (own / theirs) - mean) * share


def rescale(shown: np.ndarray, reference: np.ndarray, fade: np.ndarray) -> np.ndarray:
    """Fit a shorter scene-referred frame's pixel to the colours that the reference still has."""
    well_exposed = np.maximum(fade * reference, 0)
    wanted, given = (
        average(well_exposed * np.maximum(each, FAINTEST)) + np.float32(FAINTEST)
        for each in (reference, shown)
    )
    return shown * np.clip(wanted / given, *_RESCALE_LIMITS)
