"""One rising clock for a file whose own jumps, as where two recordings were joined end to end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .libav import as_fraction

_BACK = Fraction(1, 10)
"""In seconds: a step back that counts as a jump."""
_FORWARD = 10
"""In seconds: a step forward that does, in formats that may be joined."""
_LONGEST_WAIT = 500
"""In packets: how long sound that has jumped waits for the pictures to follow."""


@dataclass
class _Track:
    tick: Fraction
    offset: Fraction = Fraction(0)
    last: Fraction | None = None
    step: Fraction = Fraction(0)
    """The last packet's time as it is stored, and its length, in seconds."""
    waiting: list[Any] = field(default_factory=list)

    def jump_to(self, packet: Any, may_leap: bool) -> Fraction:
        """How far the packet lies from where the last one ended, if that is a jump, and otherwise 0."""
        if packet.dts is None:
            return Fraction(0)
        time, last = packet.dts * self.tick, self.last
        self.last = time
        if last is not None and (time < last - _BACK or (may_leap and time > last + _FORWARD)):
            return time - last - self.step
        self.step = (packet.duration or 0) * self.tick or (self.step if last is None else time - last)
        return Fraction(0)

    def shifted(self, packet: Any) -> Any:
        if ticks := round(self.offset / self.tick):
            packet.pts, packet.dts = (at if at is None else at + ticks for at in (packet.pts, packet.dts))
        return packet


def packets_of(av: Any, container: Any, video: Any, others: Sequence[Any] = ()) -> Iterator[Any]:
    """The pictures go on without a gap at each jump, and the `others` keep in step with them."""
    may_leap = bool(container.format.flags & av.format.Flags.ts_discont.value)
    tracks = {stream.index: _Track(as_fraction(stream.time_base)) for stream in (video, *others)}
    pictures = tracks[video.index]
    for packet in container.demux(video, *others):
        track = tracks[packet.stream.index]
        if track.last is None:
            track.offset = pictures.offset
        jump = track.jump_to(packet, may_leap)
        if track is pictures:
            track.offset -= jump
        elif jump or track.waiting:
            track.waiting.append((packet, jump))
            has_followed = track.offset != pictures.offset
            if has_followed or len(track.waiting) > _LONGEST_WAIT or not packet.size:
                track.offset = pictures.offset if has_followed else track.offset - track.waiting[0][1]
                yield from (track.shifted(each) for each, _ in track.waiting)
                track.waiting.clear()
            continue
        yield track.shifted(packet)
