"""Turning a shader into the source text for one language and one shape."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).resolve().parent.parent
# A checkout has them beside the package; a wheel has them inside it.
SHADERS = next(
    path for path in (_PACKAGE.parent / "shaders", _PACKAGE / "shaders") if (path / "backends").is_dir()
)
C_TYPES = {"uint8": "uchar", "uint16": "ushort", "float32": "float"}
_NUMBERS = (int, float, np.number)
Constant = int | float | str | tuple[float, ...]
"""A tuple becomes a list of arguments, such as the two ends of a ramp."""


@dataclass(frozen=True)
class Kernel:
    """The file `<name>.cl` in a folder of `shaders/`, specialised by compile-time constants."""

    name: str
    defines: tuple[tuple[str, Constant], ...]

    @classmethod
    def of(cls, name: str, **defines: Any) -> Kernel:
        """Each define is a `Constant`. Four of them also shape the launch.

        stencil: the kernel keeps a tile in shared memory.
        per_block: it gives each item of its size to a whole block of threads.
        NARROW: it has at most 8 lanes.
        CROWDED: it has so many values at a time that each may take only one register.
        """
        return cls(name, tuple(sorted(defines.items())))

    @cached_property
    def stencil(self) -> bool:
        return ("stencil", True) in self.defines

    @cached_property
    def per_block(self) -> bool:
        return ("per_block", True) in self.defines

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.name, self.defines))

    def order_arguments(self, named: Mapping[str, Any]) -> Iterable[Any]:
        """Arguments in the order in which the shader declares them."""
        return map(named.__getitem__, _in_order(self.name, *named))


@dataclass(frozen=True)
class Shape:
    """How work is spread over a device: one thread a pixel, or one thread a strip of vectors."""

    lanes: int

    @property
    def threads(self) -> tuple[int, int]:
        return (32, 8) if self.lanes == 1 else (1, 1)

    def tile(self, kernel: Kernel) -> tuple[int, int]:
        if kernel.per_block:
            return (1, 1)
        if self.lanes == 1:
            return (32, 16) if kernel.stencil else (32, 8)
        return (256, 32) if kernel.stencil else (8192, 4)

    def tiles(self, kernel: Kernel, size: tuple[int, int]) -> tuple[int, int]:
        tile_width, tile_height = self.tile(kernel)
        return -(-size[0] // tile_width), -(-size[1] // tile_height)


GPU_SHAPE = Shape(lanes=1)


def assemble(kernel: Kernel, language: str, shape: Shape) -> str:
    """One self-contained text: constants, the language's prelude, then the shader."""
    defines = {name: value for name, value in kernel.defines if name.isupper()}
    defines["LANES"] = min(shape.lanes, 8) if defines.get("NARROW") else shape.lanes
    defines["TILE_WIDTH"], defines["TILE_HEIGHT"] = shape.tile(kernel)
    defines["THREADS_X"], defines["THREADS_Y"] = shape.threads
    lines = [f"#define {name} {_literal(value)}" for name, value in defines.items()]
    lanes = "lanes_scalar.h" if shape.lanes == 1 else "lanes_vector.h"
    files = (f"prelude_{language}.h", lanes, "lanes.h", f"{kernel.name}.cl")
    texts = [_with_includes(name) for name in files]
    return "\n".join(
        [*lines, *texts[:-1], texts[-1] if shape.lanes == 1 else _outlined(texts[-1], kernel.name)]
    )


def _outlined(shader: str, name: str) -> str:
    """With the kernel's body as a function of its own, for the CPU shape.

    PoCL rewrites a kernel for groups of many threads, and optimises it again, in 40% of its compile time.
    """
    before, after = shader.split(f"KERNEL {name}(")
    parameters, body = after.split(") {", 1)
    arguments = "\n".join(
        line if line.startswith("#") else "".join(f"{word}, " for word in re.findall(r"(\w+)(?:,|$)", line))
        for line in parameters.replace("_PARAMETERS", "_ARGUMENTS").splitlines()
    )
    call = f"body({arguments}get_group_id(0), get_group_id(1));"
    function = f"OUTLINED void body({parameters}, int group_x, int group_y) {{{body}"
    return f"{before}{function}KERNEL {name}({parameters}) {{ {call} }}\n"


def _literal(value: Constant) -> str:
    if isinstance(value, tuple):
        return ", ".join(_literal(float(part)) for part in value)
    return (
        f"{float(value)!r}f"
        if isinstance(value, float)
        else value
        if isinstance(value, str)
        else str(int(value))
    )


@cache
def _in_order(name: str, *arguments: str) -> list[str]:
    signature = _with_includes(f"{name}.cl").split(f"KERNEL {name}(")[1].split("{")[0]
    return sorted(arguments, key=re.findall(r"(\w+)[,)]", re.sub(r"(?m)^#.*|//.*", "", signature)).index)


@cache
def _paths() -> dict[str, Path]:
    found = (Path(folder, name) for folder, _, names in os.walk(SHADERS) for name in names)
    return {path.name: path for path in found if path.suffix in (".cl", ".h")}


@cache
def _with_includes(name: str) -> str:
    text = _paths()[name].read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda match: _with_includes(match[1]), text, flags=re.M)


def shaders_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_paths().values()):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def code_defines(out: Any) -> dict[str, Any]:
    """For a shader that writes this array: its element type, and the value that stands for white."""
    return {
        "OUTPUT": C_TYPES[out.dtype.name],
        "WHITE_CODE": 1.0 if out.dtype.kind == "f" else float(np.iinfo(out.dtype).max),
    }


def to_c_scalars(arguments: Iterable[Any]) -> tuple[Any, ...]:
    """Drivers do not check scalars against the kernel's signature, so fix their width here."""
    return tuple([_narrowed(each) if isinstance(each, _NUMBERS) else each for each in arguments])


@lru_cache(maxsize=1024, typed=True)
def _narrowed(number: Any) -> Any:
    """Most launches repeat the same few sizes, and making a NumPy scalar is slow."""
    return np.int32(number) if isinstance(number, int | np.integer) else np.float32(number)
