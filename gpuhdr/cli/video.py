"""Make HDR video of a clip with alternating exposures."""

from __future__ import annotations

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, warn
from . import flags, idle_flags, options, values
from .console import FrameProgress, say, say_lens_profile

if TYPE_CHECKING:
    from ..video.clip import Clip
    from ..video.merging import ClipMerger, MergedFrame

EXAMPLES = (
    "video clip.mp4 -o hdr.mp4",
    "video clip.mp4 --start 100 --stop 110 --contrast 1.2 -o try/###.jpg",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "frames", nargs="*", type=Path, metavar="IN", help="a video, or frames or their folder"
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="OUT",
        help="an .mp4, .mov or .mkv, or numbered files such as out/####.exr in any format of merge",
    )  # fmt: skip
    flags.add_force(parser)
    group = parser.add_argument_group("video")
    group.add_argument(
        "--period", type=int, choices=(2, 3), help="how many exposures take turns (default: from the pixels)"
    )
    group.add_argument(
        "--exposures",
        nargs="+",
        metavar="VALUE",
        help="of one period, such as 1 8 (default: from the pixels)",
    )
    group.add_argument("--start", type=values.index, default=0, metavar="N", help="the first frame to merge")
    group.add_argument(
        "--stop", type=values.count, metavar="N", help="the frame to stop before (default: the clip's end)"
    )
    flags.add_movie(group)
    group = parser.add_argument_group("reading")
    flags.add_levels(group)
    flags.add_size_limit(group)
    flags.add_merging(parser, has_reference=False)


def run(arguments: argparse.Namespace) -> None:
    from ..io.formats import FORMATS, suffixes_of
    from ..video.encoding import CONTAINERS
    from ..video.merging import ClipMerger, check_range
    from ..video.overlap import run_ahead
    from ..video.sources import open_clip

    is_movie = arguments.output.suffix.lower() in CONTAINERS
    arguments.frames = options.inputs(arguments, arguments.frames, "IN")
    if arguments.hdr10 and not is_movie:
        arguments.usage_error("--hdr10 needs a video file as the output")
    if arguments.stop is not None and arguments.stop <= arguments.start:
        arguments.usage_error("--stop must come after --start")
    if isinstance(exposures := options.exposures(arguments.exposures, None), Path):
        raise InputError(f"{exposures}: give the exposures of one period as numbers")
    clip = open_clip(arguments.frames, vars(arguments), arguments.max_megapixels)
    clip = replace(clip, inputs=(*clip.inputs, *options.darks_and_flats_as_inputs(arguments)))
    options.check_outputs(
        [arguments.output], clip.inputs, [*CONTAINERS, *suffixes_of(FORMATS)], arguments.force
    )
    if arguments.fps and clip.tick and is_movie:
        arguments.usage_error("--fps is for frames; a video keeps its own rate")
    idle_flags.warn_about(arguments, [arguments.output])
    merger = ClipMerger(
        arguments.backend, options.chosen_method(arguments), arguments.align, arguments.fallback,
        arguments.period, exposures, arguments.calibration,
        dark_frames=arguments.dark_frames, flat_fields=arguments.flat_fields,
    )  # fmt: skip
    wanted = check_range(arguments.start, arguments.stop)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as from `docker stop`
    with ExitStack() as opened:
        decoded = replace(clip, read=lambda start: opened.enter_context(closing(run_ahead(clip.read(start)))))
        total = len(range(clip.count or arguments.stop or 0)[arguments.start : arguments.stop])
        progress = opened.enter_context(closing(FrameProgress(total, arguments.quiet)))
        (_to_movie if is_movie else _to_files)(arguments, decoded, merger, wanted, progress)
    if not arguments.quiet:
        say(f"gpuhdr: {progress.summary}{_cadence(merger)}", sys.stderr)


def _cadence(merger: ClipMerger) -> str:
    period = f"period {merger.period}" if merger.period else "an uneven period"
    ratios = " : ".join(f"{ratio:.3g}" for ratio in merger.exposures)
    return f", {period}, exposures {ratios}" if ratios else ""


def _with_remarks(arguments: argparse.Namespace, merged: Iterator[MergedFrame]) -> Iterator[MergedFrame]:
    """What only the frames can tell: each lens profile once, and whether there is a crop."""
    from ..errors import collect_warnings
    from ..radiance import parts_of

    said: set[str | None] = set()
    for frame in merged:
        if not said and arguments.crop and parts_of(frame.radiance)[0].camera.crop is None:
            warn("--crop has no effect, since the frames state no crop")
        with collect_warnings() as remarks:
            profile = frame.radiance.lens_profile(arguments.lens)
        if profile not in said:
            said.add(profile)
            say_lens_profile(profile, arguments.quiet)
            for remark in remarks:
                warn(remark)
        yield frame


def _to_movie(
    arguments: argparse.Namespace, clip: Clip, merger: ClipMerger, wanted: range, progress: FrameProgress
) -> None:
    from ..video.encoding import USUAL_RATE, Movie, Picture, write_video
    from ..video.overlap import run_ahead
    from ..video.pictures import movie_picture
    from ..video.tags import from_frame

    saving, rate = options.save_options(arguments), arguments.fps or clip.rate or USUAL_RATE

    def picture(frame: MergedFrame) -> Picture:
        made = frame.use(lambda radiance: movie_picture(radiance, saving, arguments.hdr10))
        progress.advance()
        return made, frame.time

    tags = from_frame(clip.tags, wanted.start, rate)
    movie = Movie(rate, arguments.quality, clip.tick, clip.video, arguments.stop is not None, tags)
    with closing(run_ahead(map(picture, _with_remarks(arguments, merger.merge(clip, wanted))))) as pictures:
        write_video(arguments.output, pictures, movie)


def _to_files(
    arguments: argparse.Namespace, clip: Clip, merger: ClipMerger, wanted: range, progress: FrameProgress
) -> None:
    from ..video.numbered import NumberedRun, Numbering
    from ..video.overlap import run_ahead

    with closing(NumberedRun(Numbering.of(arguments.output), wanted, _identity(arguments, clip))) as files:
        files.open(clip.inputs, arguments.force)
        progress.skip(files.done)
        merged = iter(()) if files.is_complete else merger.merge(clip, wanted, files.done, files.tone)
        with closing(run_ahead(_with_remarks(arguments, merged))) as frames:
            for _ in files.write(frames, options.save_options(arguments)):
                progress.advance()


def _identity(arguments: argparse.Namespace, clip: Clip) -> dict[str, Any]:
    """What decides the pixels."""
    import hashlib

    from ..batch.task import Settings

    names = ("cfa", "black_level", "white_level", "response", "period", "exposures", "start", "stop")
    merging = {"method": options.chosen_method(arguments), "align": arguments.align}
    settings = Settings(
        {name: getattr(arguments, name) for name in names},
        merging | {"calibration": arguments.calibration},
        options.save_options(arguments),
    )
    files = [(path.name, (status := path.stat()).st_size, status.st_mtime_ns) for path in clip.inputs]
    return {"inputs": hashlib.sha256(ascii(files).encode()).hexdigest(), **settings.describe_options()}
