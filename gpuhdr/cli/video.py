"""Make HDR video of a clip with alternating exposures."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError, OutputError, collect_warnings, warn
from . import flags, options, values
from .console import FrameProgress, say, say_lens_profile

if TYPE_CHECKING:
    import numpy as np

    from ..radiance import Radiance
    from ..video.clip import Clip

EXAMPLES = ("video clip.mp4 -o hdr.mp4", "video frames/ --exposures 1 8 -o merged/####.exr")
_USUAL_RATE = Fraction(24)


def _rate(text: str) -> Fraction:
    values.positive(text.partition("/")[0]), values.positive(text.partition("/")[2] or "1")
    return Fraction(text).limit_denominator(1001)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "frames", nargs="+", type=Path, metavar="IN", help="a video, or frames or their folder"
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="OUT",
        help="an .mp4, .mov or .mkv, or numbered files such as out/####.exr in any format of merge",
    )  # fmt: skip
    flags.add_force(parser)
    group = parser.add_argument_group("video")
    group.add_argument(
        "--period", type=int, choices=(2, 3), help="of the exposures (default: from the pixels)"
    )
    group.add_argument(
        "--exposures",
        nargs="+",
        metavar="VALUE",
        help="of one period, such as 1 8 (default: from the pixels)",
    )
    group.add_argument("--hdr10", action="store_true", help="10-bit HEVC in PQ and BT.2020, for HDR screens")
    group.add_argument(
        "--fps", type=_rate, metavar="RATE", help="for frames, such as 30000/1001 (default: 24)"
    )
    group = parser.add_argument_group("reading")
    flags.add_levels(group)
    flags.add_size_limit(group)
    flags.add_merging(parser, has_reference=False)


def run(arguments: argparse.Namespace) -> None:
    from ..io.formats import FORMATS, suffixes_of
    from ..video.clip import open_clip
    from ..video.encoding import CONTAINERS
    from ..video.merging import ClipMerger
    from ..video.overlap import run_ahead

    is_video = arguments.output.suffix.lower() in CONTAINERS
    if arguments.hdr10 and not is_video:
        arguments.usage_error("--hdr10 needs a video file as the output")
    if isinstance(exposures := options.exposures(arguments.exposures, None), Path):
        raise InputError(f"{exposures}: give the exposures of one period as numbers")
    clip = open_clip(arguments.frames, vars(arguments), arguments.max_megapixels)
    clip = replace(clip, inputs=(*clip.inputs, *options.darks_and_flats_as_inputs(arguments)))
    options.check_outputs(
        [arguments.output], clip.inputs, [*CONTAINERS, *suffixes_of(FORMATS)], arguments.force
    )
    merger = ClipMerger(
        arguments.backend, options.chosen_method(arguments), arguments.align, arguments.fallback,
        arguments.period, exposures, arguments.calibration,
        dark_frames=arguments.dark_frames, flat_fields=arguments.flat_fields,
    )  # fmt: skip
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as from `docker stop`
    with (
        closing(run_ahead(clip.frames)) as frames,
        closing(FrameProgress(clip.count, arguments.quiet)) as progress,
    ):
        merged = _with_lens_said(arguments, merger.merge(replace(clip, frames=frames)))
        (_to_video if is_video else _to_files)(arguments, clip, merged, progress)
    if not arguments.quiet:
        say(f"gpuhdr: {progress.summary}", sys.stderr)


def _with_lens_said(arguments: argparse.Namespace, merged: Iterator[Radiance]) -> Iterator[Radiance]:
    """Each profile is named once, and so is the lack of one."""
    said: set[str | None] = set()
    for radiance in merged:
        with collect_warnings() as remarks:
            profile = radiance.lens_profile(arguments.lens)
        if profile not in said:
            said.add(profile)
            say_lens_profile(profile, arguments.quiet)
            for remark in remarks:
                warn(remark)
        yield radiance


def _to_video(
    arguments: argparse.Namespace, clip: Clip, merged: Iterator[Radiance], progress: FrameProgress
) -> None:
    from ..radiance import render
    from ..render.screen import for_screen, pq_codes
    from ..video.encoding import write_video
    from ..video.overlap import run_ahead

    def picture(radiance: Radiance) -> np.ndarray:
        look = options.developing(arguments)
        progress.advance()
        if not arguments.hdr10:
            return radiance.tonemap(
                arguments.tonemap,
                sharpen=arguments.sharpen,
                exposure=arguments.exposure,
                **look,
                **options.tone_controls(arguments),
            )
        view = radiance._view(True, **look)
        return pq_codes(
            render(radiance, lambda whole: for_screen(whole, "rec2020", arguments.exposure), view), 16
        )

    if arguments.fps and clip.video:
        arguments.usage_error("--fps is for frames; a video keeps its own rate")
    with closing(run_ahead(map(picture, merged))) as pictures:
        write_video(arguments.output, pictures, arguments.fps or clip.rate or _USUAL_RATE, clip.video)


def _to_files(
    arguments: argparse.Namespace, clip: Clip, merged: Iterator[Radiance], progress: FrameProgress
) -> None:
    from ..video.numbered import Numbering, write_numbered
    from ..video.overlap import run_ahead

    numbering, inputs = Numbering.of(arguments.output), {path.resolve() for path in clip.inputs}
    for path in numbering.existing_files():
        if path.resolve() in inputs:
            raise OutputError(f"{path}: is one of the inputs, which are never written to")
        if not arguments.force:
            raise OutputError(f"{path}: exists; use --force to overwrite it")
    with (
        closing(run_ahead(merged)) as frames,
        closing(write_numbered(numbering, frames, options.save_options(arguments))) as written,
    ):
        for _ in written:
            progress.advance()
