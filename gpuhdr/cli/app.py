"""The `gpuhdr` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..errors import Error, HdrWarning, one_line
from ..progress import STAGES
from . import (
    batch,
    calibrate,
    darktable,
    demo,
    devices,
    fuse,
    merge,
    meter,
    options,
    selftest,
    tonemap,
    video,
    warm_up,
)
from .console import StatusLine, WarningPrinter, say
from .parser import Parser, UsageError, add_opposites, flags_of, tell_defaults, without_defaults
from .result import Result

_WITH_PRESETS = (merge, batch, video, fuse, tonemap)
_COMMANDS = {
    module.__name__.rpartition(".")[2].replace("_", "-"): module
    for module in (*_WITH_PRESETS, calibrate, meter, darktable, devices, selftest, warm_up, demo)
}


def _parsers(wanted: Collection[str] = _COMMANDS) -> tuple[Parser, dict[str, argparse.ArgumentParser]]:
    """With each command's own. Only the `wanted` get their flags, whose choices come from the library."""
    parser = Parser(
        prog="gpuhdr", description="Merge exposure brackets into ghost-free HDR images.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"gpuhdr {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        summary = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            allow_abbrev=False,
            epilog="examples:\n" + "\n".join(f"  gpuhdr {line}" for line in module.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        if name not in wanted:
            continue
        command.set_defaults(run=module.run, usage_error=command.error, default_of=command.get_default)
        module.add_arguments(command)
        command.add_argument("-q", "--quiet", action="store_true", help="no progress and no closing line")
        if module in _WITH_PRESETS:
            meaning = "a text file of flags, which those given here overrule; repeatable"
            command.add_argument("--preset", action="append", type=Path, metavar="FILE", help=meaning)
        tell_defaults(command)
        if module in _WITH_PRESETS:
            add_opposites(command)
    return parser, dict(commands.choices)


def _parse(words: list[str]) -> argparse.Namespace:
    names = [word for word in words if word in _COMMANDS][:1]
    parser, commands = _parsers(names)
    if not names or not any(word.partition("=")[0] == "--preset" for word in words):
        return parser.parse_args(words)
    stored = _from_presets(names[0], words[words.index(names[0]) + 1 :])
    for action in flags_of(commands[names[0]]).values():
        action.required = action.required and action.dest not in stored
    return argparse.Namespace(**vars(parser.parse_args(words)) | stored)


def _from_presets(name: str, words: list[str]) -> dict[str, Any]:
    """What they state and the command line does not. A later preset overrules an earlier one alike."""
    from .presets import read_preset

    if "-h" in words or "--help" in words:
        return {}
    commands = _parsers()[1]
    command, known = (
        without_defaults(commands[name]),
        {flag for each in commands.values() for flag in flags_of(each)},
    )
    given, stored = vars(command.parse_args(words)), dict[str, Any]()
    for newer in (*(read_preset(path, command, known) for path in given.get("preset", ())), given):
        if newer.get("method", stored.get("method")) != stored.get("method", newer.get("method")):
            stored.pop("option", None)  # they are another method's
        if newer.keys() & {"devices", "scheduler"}:
            stored = {key: value for key, value in stored.items() if key not in ("devices", "scheduler")}
        method_options = [*stored.get("option", ()), *newer.get("option", ())]
        stored |= newer | ({"option": method_options} if method_options else {})
    return {key: value for key, value in stored.items() if key not in given or key == "option"}


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny, and BLAS threads that spin take cores from the kernels.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words, status, printer = list(sys.argv[1:] if argv is None else argv), StatusLine(), WarningPrinter()
    result, code = Result(is_wanted="--json" in words), 0
    STAGES.setLevel(logging.DEBUG)
    for codec in ("tifffile", "imagecodecs"):  # their remarks on a bad file would come before our one line
        logging.getLogger(codec).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HdrWarning)
            warnings.showwarning = printer
            arguments = _parse(words)
            arguments.result = result = Result(getattr(arguments, "json", False))
            if not arguments.quiet:
                STAGES.addHandler(status)
            if hasattr(arguments, "files"):
                options.settle_files(arguments)
            code = arguments.run(arguments) or 0
    except BrokenPipeError:
        return 1
    except UsageError as error:
        say(str(error), sys.stderr)
        result.print(error.cause, printer.shown)
        sys.exit(2)
    except (Error, OSError, MemoryError) as error:
        say(f"gpuhdr: error: {_explain(error)}", sys.stderr)
        result.print(_explain(error), printer.shown)
        return 1
    except KeyboardInterrupt:
        say("gpuhdr: interrupted", sys.stderr)
        result.print("interrupted", printer.shown)
        return 130
    finally:
        STAGES.removeHandler(status)
        status.clear()
    result.print(None, printer.shown)
    return code


def script() -> NoReturn:
    """`main` as a whole process. Imports make many objects and no garbage, so little is collected."""
    gc.set_threshold(50_000)
    code = main()
    gc.freeze()
    sys.exit(code)


def _explain(error: Exception) -> str:
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {one_line(error)}" if error.filename else one_line(error)
    return f"out of memory: {one_line(error)}"
