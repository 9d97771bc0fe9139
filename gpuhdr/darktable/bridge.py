"""Runs one gpuhdr command for the plugin, so that no photo's name passes through a shell.

Its one argument is a file of the command's words, each ended by a zero byte. Beside it, `.json` gets what the
command prints and `.stage` what it is doing, and the command stops once `.cancel` is there.
"""

from __future__ import annotations

import _thread
import io
import json
import logging
import os
import signal
import struct
import sys
import threading
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path

_USUAL_EXPOSURE = 0.7
"""In stops: what darktable gives every raw."""
_SIDECAR = """<?xml version="1.0" encoding="UTF-8"?>
<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description rdf:about="" xmlns:darktable="http://darktable.sf.net/" darktable:xmp_version="5"
 darktable:auto_presets_applied="0" darktable:history_end="1" darktable:iop_order_version="2">
<darktable:history><rdf:Seq><rdf:li darktable:num="0" darktable:operation="exposure" darktable:enabled="1"
 darktable:modversion="6" darktable:params="{}" darktable:multi_name="" darktable:multi_priority="0"/>
</rdf:Seq></darktable:history></rdf:Description></rdf:RDF></x:xmpmeta>
"""


class _StageFile(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            self._path.write_text(record.getMessage(), encoding="utf-8")


def _interrupt_at(cancel: Path) -> None:
    while not cancel.exists():
        time.sleep(0.1)
    _thread.interrupt_main()


def _write_sidecar(dng: Path) -> None:
    """darktable ignores BaselineExposure, so the picture would open dark without this first edit."""
    from gpuhdr.atomic import write_atomically
    from gpuhdr.io.tag_reading import read_tags

    stops = float(read_tags(dng).main.get(50730, 0)) + _USUAL_EXPOSURE
    # The exposure module's version 6: mode, black, stops, two numbers for deflickering, and a switch.
    settings = struct.pack("<i4fi", 0, 0.0, stops, 50.0, -4.0, 0)
    if not (sidecar := dng.with_name(f"{dng.name}.xmp")).exists():
        write_atomically(sidecar, _SIDECAR.format(settings.hex()).encode())


def run(request: Path) -> None:
    from gpuhdr.cli import main
    from gpuhdr.progress import STAGES

    words = [os.fsdecode(word) for word in request.read_bytes().split(b"\0")[:-1]]
    STAGES.addHandler(_StageFile(Path(f"{request}.stage")))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a desktop's launcher may have it ignored
    threading.Thread(target=_interrupt_at, args=[Path(f"{request}.cancel")], daemon=True).start()
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        main(words)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for output in map(Path, json.loads(printed.getvalue())["outputs"]):
        if output.suffix == ".dng":
            with suppress(OSError):
                _write_sidecar(output)
    Path(f"{request}.json").write_text(printed.getvalue())


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).absolute().parent.parent.parent)
    run(Path(sys.argv[1]))
