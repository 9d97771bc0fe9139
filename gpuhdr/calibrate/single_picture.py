"""A response curve from one picture, after Lin, Gu, Yamazaki and Shum (2004); Gallo and Sen, section 3.1.3.

A pixel on an edge mixes the light of the two sides, so the three colours lie on a line in linear RGB. The
curve that straightens the most edges is chosen from a parametric family around the curve that the file names.
"""

from __future__ import annotations

import numpy as np

from ..curves import decode
from .colour_edges import Edges
from .response import LEVELS, as_table

MIN_EDGES = 12
_PRIOR_MEANS = np.log([1 / 1.3, 2, 1])
"""Of the family's parameters: the logarithm of a power, and the log gains of a shoulder and a toe. Against
sRGB, a camera raises the contrast of middle tones by about 1.3, and adds about a stop near white."""
_PRIOR_SIGMAS = np.array([0.2, 0.5, 0.3])
"""The standard deviations of those parameters."""
_NOISE = 1 / 255
"""In levels: an edge pixel's least error. The scatter of its sides is added."""
_CONTRAST_ERROR = 0.01
"""The share of the edge's contrast that is added too."""
_OUTLIER_SIGMAS = 3.0
_EXPLAINED = (0.25, 0.45)
"""The share of the edges' misfit that a curve removes by chance, and that from which it is taken in full."""
_INDEPENDENT_EDGES = 300
"""Edges share the camera's faults, so more of them count as no more than this many against the prior."""


def curve_from_edges(edges: Edges, named: np.ndarray) -> tuple[np.ndarray, float]:
    """The most probable curve of the family, and how far the edges decided it: from 0, the prior, to 1."""
    from scipy import optimize

    contrast = np.linalg.norm(edges.other_side - edges.one_side, axis=1)
    variance = _NOISE**2 + edges.scatter**2 + (_CONTRAST_ERROR * contrast) ** 2
    # Resizing and chroma subsampling mix stored levels. An edge that is straight as stored says nothing.
    cap = np.minimum(_squared_distances(edges, LEVELS) / variance, _OUTLIER_SIGMAS**2)
    weight, base = min(_INDEPENDENT_EDGES / len(cap), 1), decode(named, LEVELS)

    def misfit(sigmas: np.ndarray) -> float:
        return float(np.minimum(_squared_distances(edges, _family(base, sigmas)) / variance, cap).sum())

    def cost(sigmas: np.ndarray) -> float:
        return weight * misfit(sigmas) + float(sigmas @ sigmas)

    # The cap leaves local minima, so a grid chooses where to start.
    start = min(np.mgrid[-2:3, -2:3, -1:2].reshape(3, -1).T.astype(float), key=cost)
    simplex = start + np.vstack([np.zeros(3), 0.5 * np.eye(3)])
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex}).x
    confidence = float(np.interp(1 - misfit(best) / (cap.sum() + 1e-9), _EXPLAINED, [0, 1]))
    return as_table(_family(base, confidence * best)), confidence


def _family(base: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """`base` to a power, with a shoulder and a toe. `sigmas` are the parameters' distances from the prior."""
    log_power, shoulder, toe = _PRIOR_MEANS + _PRIOR_SIGMAS * sigmas
    bend = shoulder * (LEVELS**4 - 1) + toe * (1 - LEVELS) ** 4
    return np.maximum.accumulate(base ** np.exp(log_power) * np.exp(bend))


def _squared_distances(edges: Edges, curve: np.ndarray) -> np.ndarray:
    """From each mixed colour to the line between its sides, under `curve`.

    They are measured in stored levels, where noise is even. In linear light a curve that hugs 0 would win.
    """
    one, mixed, other = (np.interp(levels, LEVELS, curve) for levels in edges[:3])
    slope = np.maximum(np.interp(edges.mixed, LEVELS, np.gradient(curve, LEVELS)), 1e-6)
    step, offset = (other - one) / slope, (mixed - one) / slope
    share = np.clip(np.vecdot(offset, step) / (np.vecdot(step, step) + 1e-30), 0, 1)[:, None]
    # Encoded again, the line is an arc. The distance is taken across its tangent at that share.
    nearest, ahead = (np.interp(one + (other - one) * at, curve, LEVELS) for at in (share, share + 0.01))
    miss, tangent = edges.mixed - nearest, ahead - nearest
    return np.vecdot(miss, miss) - np.vecdot(miss, tangent) ** 2 / (np.vecdot(tangent, tangent) + 1e-30)
