"""The values that flags take, from text.

The library is imported inside the functions, so that `gpuhdr --help` does not wait for NumPy.
"""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from fractions import Fraction

from ..errors import InputError


def number(text: str) -> float:
    """argparse's own message would give the name of the function that failed."""
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def positive(text: str) -> float:
    if not 0 < (value := number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def index(text: str, least: int = 0) -> int:
    if not re.fullmatch(r"\+?\d[\d_]*(?<!_)", text.strip()) or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number of {least} or more")
    return int(text)


def count(text: str) -> int:
    return index(text, 1)


def stops(text: str) -> float:
    if not -20 <= (value := number(text)) <= 20:
        raise argparse.ArgumentTypeError(f"{text} is not from -20 to 20")
    return value


def rate(text: str) -> Fraction:
    from ..video.tags import as_rate

    frames, has_seconds, seconds = text.partition("/")
    if not 0.001 <= (value := positive(frames) / (positive(seconds) if has_seconds else 1)) <= 100_000:
        raise argparse.ArgumentTypeError(f"{text} is not from 0.001 to 100000")
    return as_rate(value)


def primaries(text: str) -> str:
    from ..primaries import find_primaries

    try:
        find_primaries(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def up_to(most: float) -> Callable[[str], float]:
    def strength(text: str) -> float:
        if not 0 <= (value := number(text)) <= most:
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
    return [number(part) for part in text.split(",")]


def backend(text: str) -> str:
    if not re.fullmatch(r"auto|numpy|(cuda|opencl)(:\d+)?", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not auto, cuda, opencl or numpy, or a device such as cuda:1"
        )
    return text
