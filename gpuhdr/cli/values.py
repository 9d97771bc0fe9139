"""The values that flags take, from text.

The library is imported inside the functions, so that `gpuhdr --help` does not wait for NumPy.
"""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable

from ..errors import InputError


def positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def count(text: str) -> int:
    if (value := int(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not 1 or more")
    return value


def stops(text: str) -> float:
    if not -20 <= (value := float(text)) <= 20:
        raise argparse.ArgumentTypeError(f"{text} is not from -20 to 20")
    return value


def primaries(text: str) -> str:
    from ..primaries import find_primaries

    try:
        find_primaries(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def up_to(most: float) -> Callable[[str], float]:
    def strength(text: str) -> float:
        if not 0 <= (value := float(text)) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from 0 to {most}")
        return value

    return strength


def lens(text: str) -> str:
    from ..develop.lens.correction import check_lens

    choice = text.lower() if text.lower() in ("embedded", "none", "auto") else text
    try:
        check_lens(choice)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return choice


def white_balance(text: str) -> str | float | list[float]:
    from ..develop.illuminants import KELVINS
    from ..develop.white_balance import NAMES

    if text.lower() in NAMES:
        return text.lower()
    kelvins = re.fullmatch(r"(\d+) *[kK]?", text.strip())
    if kelvins and KELVINS[0] <= int(kelvins[1]) <= KELVINS[1]:
        return float(kelvins[1])
    if not re.fullmatch(r"[\d.]+([,:\s]+[\d.]+){2,3}", text.strip()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not {', '.join(NAMES)}, kelvins from {KELVINS[0]} to {KELVINS[1]}, "
            "or multipliers such as 2.1,1,1.5"
        )
    return [positive(part) for part in re.findall(r"[\d.]+", text)]


def levels(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def backend(text: str) -> str:
    if not re.fullmatch(r"auto|numpy|(cuda|opencl)(:\d+)?", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not auto, cuda, opencl or numpy, or a device such as cuda:1"
        )
    return text
