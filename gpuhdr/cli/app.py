"""The `gpuhdr` command. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import NoReturn

from .. import __version__
from ..errors import Error, HdrWarning, one_line
from ..progress import STAGES
from . import batch, calibrate, demo, devices, fuse, merge, meter, options, selftest, tonemap, video, warm_up
from .console import StatusLine, WarningPrinter, say
from .method_options import methods_help

_COMMANDS = {
    module.__name__.rpartition(".")[2].replace("_", "-"): module
    for module in (merge, batch, video, fuse, tonemap, calibrate, meter, devices, selftest, warm_up, demo)
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message} (see {self.prog} --help)", sys.stderr)
        self.exit(2)

    def format_help(self) -> str:
        takes_methods = "--option" in self._option_string_actions
        return super().format_help() + (f"\n{methods_help()}\n" if takes_methods else "")


def _tell_default(action: argparse.Action) -> None:
    default, text = action.default, action.help or ""
    is_switch = isinstance(action, argparse.BooleanOptionalAction)
    if "default" not in text and (
        is_switch or (default not in (None, [], argparse.SUPPRESS) and default is not False)
    ):
        action.help = f"{text} (default: {('on' if default else 'off') if is_switch else default})".lstrip()


def _parser(wanted: Collection[str] = _COMMANDS) -> argparse.ArgumentParser:
    """Only the `wanted` commands get their flags, since the choices come from the library's modules."""
    parser = _Parser(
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
        for action in command._actions:
            _tell_default(action)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny, and BLAS threads that spin take cores from the kernels.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = _parser([word for word in words if word in _COMMANDS][:1]).parse_args(words)
    status = StatusLine()
    STAGES.setLevel(logging.DEBUG)
    if not arguments.quiet:
        STAGES.addHandler(status)
    for codec in ("tifffile", "imagecodecs"):  # their remarks on a bad file would come before our one line
        logging.getLogger(codec).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HdrWarning)
            warnings.showwarning = WarningPrinter()
            if hasattr(arguments, "files"):
                options.settle_files(arguments)
            return arguments.run(arguments) or 0
    except BrokenPipeError:
        return 1
    except (Error, OSError, MemoryError) as error:
        say(f"gpuhdr: error: {_explain(error)}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        say("gpuhdr: interrupted", sys.stderr)
        return 130
    finally:
        STAGES.removeHandler(status)
        status.clear()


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
