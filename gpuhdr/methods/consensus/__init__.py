"""Methods with no reference: the result shows what most frames show, so passers-by vanish."""

from .khan import Khan
from .rank import Rank

__all__ = ["Khan", "Rank"]
