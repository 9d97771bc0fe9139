"""Putting the plugin into darktable's folder: one file, and one line of `luarc`."""

from __future__ import annotations

import os
import re
import shutil
import sys
from pathlib import Path

from ..atomic import atomic_path, write_atomically
from ..errors import OutputError

_PLUGIN = "gpuhdr.lua"
"""It lies beside `luarc`: darktable takes a folder named `lua` for its own collection of scripts."""
_FIRST_LINE = b"-- gpuhdr's plugin for darktable."
_MARK = b"-- added by gpuhdr"
_LOADING = (
    b'do local ok, why = pcall(dofile, require("darktable").configuration.config_dir .. "/gpuhdr.lua");'
    b" if not ok then print(why) end end "
)
_UNENDED = b", after a last line with no end"


def usual_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local") / "darktable"
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "darktable"


def install(folder: Path) -> None:
    """The plugin runs this very interpreter and this copy of gpuhdr."""
    _check_is_ours(plugin := folder / _PLUGIN)
    text = Path(__file__).with_name(_PLUGIN).read_bytes()
    for name, path in (
        ("PYTHON", sys.executable),
        ("BRIDGE", Path(__file__).absolute().with_name("bridge.py")),
    ):
        text = text.replace(f"@{name}@".encode(), _escaped(os.fsencode(path)))
    write_atomically(plugin, text)
    if _MARK not in (own := _read(luarc := folder / "luarc")):
        end, is_unended = b"\r\n" if b"\r\n" in own else b"\n", own[-1:] not in (b"", b"\n")
        if re.search(rb"(?m)^return\b", own):  # nothing may follow that in Lua
            _rewrite(luarc, re.sub(rb"(?m)^(?=return\b)", lambda _: _LOADING + _MARK + end, own, count=1))
        else:
            _rewrite(luarc, own + end * is_unended + _LOADING + _MARK + _UNENDED * is_unended + end)


def remove(folder: Path) -> None:
    _check_is_ours(plugin := folder / _PLUGIN)
    if _MARK in (own := _read(luarc := folder / "luarc")):
        rest = re.sub(rb"\r?\n.*" + _MARK + _UNENDED + rb"\r?\n\Z", b"", own)
        if rest := re.sub(rb"(?m)^.*" + _MARK + rb".*\n?", b"", rest):
            _rewrite(luarc, rest)
        else:
            _rewrite(luarc, rest) if luarc.is_symlink() else luarc.unlink()
    plugin.unlink(missing_ok=True)


def _check_is_ours(plugin: Path) -> None:
    if plugin.exists() and not plugin.read_bytes().startswith(_FIRST_LINE):
        raise OutputError(f"{plugin}: was not written by gpuhdr, so it is left alone; move it away first")


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.exists() else b""


def _rewrite(path: Path, content: bytes) -> None:
    """It may be a link into the user's own settings, and keeps that and its permissions."""
    with atomic_path(target := path.resolve()) as partial:
        partial.write_bytes(content)
        if target.exists():
            shutil.copymode(target, partial)


def _escaped(text: bytes) -> bytes:
    """For a string in Lua."""
    return re.sub(rb"[^\w/. -]", lambda match: b"\\%03d" % match[0][0], text)
