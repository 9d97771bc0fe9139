"""The merge methods, by name."""

from __future__ import annotations

from ..errors import InputError
from .auto import Auto
from .base import Method
from .classical import Debevec, Longest, MannPicard, MitsunagaNayar, Mle, Robertson, SkewedHat
from .consensus import Khan, Rank
from .gallo import Gallo
from .granados import Granados
from .kang import Kang
from .sen import Sen
from .sung import Sung

_CLASSES = (
    Auto,
    Kang,
    Granados,
    Sung,
    Sen,
    Gallo,
    Khan,
    Rank,
    Debevec,
    Robertson,
    MannPicard,
    MitsunagaNayar,
    Mle,
    Longest,
    SkewedHat,
)
METHODS: dict[str, type[Method]] = {method._name: method for method in _CLASSES}


def resolve(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}: use {', '.join(METHODS)}")
    return METHODS[method]()
