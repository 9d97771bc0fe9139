"""A camera's noise and response, and their JSON file."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import write_atomically
from ..curves import as_curve
from ..errors import InputError, one_line

_FORMAT = "gpuhdr-calibration"
_VERSION = 1
_NUMBERS = ("gain", "read_variance", "code_range", "grain", "tolerance")


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """What `measure_calibration` found, for `merge(calibration=...)`.

    A linear signal of s codes above black has the variance gain x s + read_variance.
    """

    gain: float
    read_variance: float
    code_range: float
    """White less black, in the codes that the two above are counted in."""
    grain: float
    """The standard deviation, in codes, of noise added after the response curve."""
    tolerance: float
    """The relative error between frames that does not count as motion."""
    iso: float | None
    response: np.ndarray | None
    """(levels, 3) linear values from black to white, or None for linear data."""

    def save(self, path: str | os.PathLike[str]) -> None:
        noise = {name: getattr(self, name) for name in (*_NUMBERS, "iso")}
        response = None if self.response is None else self.response.tolist()
        content = {"format": _FORMAT, "version": _VERSION, "noise": noise, "response": response}
        write_atomically(path, json.dumps(content).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Calibration:
        try:
            return _parse(json.loads(Path(path).read_bytes()))
        except (OSError, InputError) as error:
            raise InputError(f"{path}: {one_line(error)}") from error
        except KeyError as error:
            raise InputError(f"{path}: this calibration lacks {error}") from error
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{path}: not a gpuhdr calibration file ({one_line(error)})") from error


def _parse(content: Any) -> Calibration:
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError("not a gpuhdr calibration file")
    version = content["version"]
    if isinstance(version, int) and version > _VERSION:
        raise InputError(f"calibration version {version} needs a newer gpuhdr; this one reads {_VERSION}")
    if isinstance(version, bool) or version not in (_VERSION, str(_VERSION)):
        raise InputError(f"the calibration's version must be the number {_VERSION}, not {version!r}")
    noise, response = content["noise"], content["response"]
    numbers = {
        name: float(noise[name]) for name in (*_NUMBERS, "iso") if name != "iso" or noise[name] is not None
    }
    for name, value in numbers.items():
        if (
            not math.isfinite(value)
            or value < 0
            or (value == 0 and name in ("read_variance", "code_range", "iso"))
        ):
            raise InputError(f"the calibration's {name} cannot be {value}")
    iso = numbers.pop("iso", None)
    return Calibration(**numbers, iso=iso, response=None if response is None else as_curve(response))
