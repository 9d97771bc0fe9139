"""A video's sound tracks in another container: copied if it takes their codec, or else as AAC."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import warn
from .clock import packets_of
from .libav import as_fraction, video_stream
from .tags import as_utf8

_COPIED_CODECS = ("aac", "mp3", "ac3", "eac3", "alac", "opus")
"""Those that players take in MP4. MOV takes all but the last."""
_AAC_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 64000, 88200, 96000)
_AAC_LAYOUTS = ("mono", "stereo", "3.0", "4.0", "5.0", "5.1", "6.1", "7.1")
_JITTER = 0.03
"""In seconds: how far converted sound may be from its time stamps before it is padded or cut."""


class Sound:
    """Times are in seconds from `start`, which is the first picture's on the source's clock."""

    def __init__(
        self, av: Any, source: Any, name: Path, output: Any, start: Fraction, may_copy: bool
    ) -> None:
        self._av, self._name, self._start = av, name, start
        self._tracks: dict[int, _Copied | _Converted] = {}
        copied = _COPIED_CODECS[: -1 if output.format.name == "mov" else None] if may_copy else ()
        for number, stream in enumerate(source.streams.audio, 1):
            codec = stream.codec_context
            if codec is None or not codec.sample_rate or not codec.layout.nb_channels:
                warn(f"{name}: its sound track {number} cannot be decoded, so it is left out")
                continue
            track = (_Copied if codec.codec.canonical_name in copied else _Converted)(av, stream, output)
            if codec.layout.nb_channels > len(_AAC_LAYOUTS) and isinstance(track, _Converted):
                warn(f"{name}: AAC holds only the first {len(_AAC_LAYOUTS)} channels of its track {number}")
            kept = {key: text for key, text in stream.metadata.items() if key in ("language", "title")}
            track.stream.metadata.update({key: as_utf8(text) for key, text in kept.items()})
            self._tracks[stream.index] = track
        self._packets, self._is_damaged = self._read(source), False
        self._next = next(self._packets, None)

    def copy_until(self, end: Fraction | None) -> None:
        while (packet := self._next) is not None:
            time = None if packet.pts is None else packet.pts * as_fraction(packet.time_base) - self._start
            if time is not None and end is not None and time >= end:
                return
            try:
                self._tracks[packet.stream.index].add(packet, time)
            except self._av.InvalidDataError:
                self._is_damaged = True
            self._next = next(self._packets, None)

    def finish(self, end: Fraction | None) -> None:
        self.copy_until(end)
        for track in self._tracks.values():
            track.finish()
        if self._is_damaged:
            warn(f"{self._name}: some of its sound is damaged, and is left out")

    def _read(self, source: Any) -> Iterator[Any]:
        streams = [source.streams[index] for index in self._tracks]
        with suppress(self._av.FFmpegError):  # a file that breaks off, which the pictures have shown
            for packet in (
                packets_of(self._av, source, video_stream(self._av, source), streams) if streams else ()
            ):
                if packet.stream.index in self._tracks and packet.size:
                    yield packet


class _Copied:
    def __init__(self, av: Any, stream: Any, output: Any) -> None:
        self._output, self.stream = output, output.add_stream_from_template(stream)
        self._end: Fraction | None = None
        # An edit list hides what primes the decoder. Matroska has none, and would start the pictures late.
        self._primers = 0 if output.format.name == "matroska" else 2

    def add(self, packet: Any, time: Fraction | None) -> None:
        tick = as_fraction(packet.time_base)
        time, length = self._end if time is None else time, (packet.duration or 1) * tick
        if time is None or time < (-self._primers * length if self._end is None else self._end - length / 2):
            return
        packet.pts = packet.dts = round(time / tick)
        packet.stream, self._end = self.stream, time + length
        self._output.mux(packet)

    def finish(self) -> None:
        pass


class _Converted:
    def __init__(self, av: Any, stream: Any, output: Any) -> None:
        codec = stream.codec_context
        self._av, self._output, self._given = av, output, codec.layout
        self._rate = next((rate for rate in _AAC_RATES if rate >= codec.sample_rate), _AAC_RATES[-1])
        self._channels = min(codec.layout.nb_channels, len(_AAC_LAYOUTS))
        self._layout = _AAC_LAYOUTS[self._channels - 1]
        self.stream = output.add_stream("aac", self._rate, layout=self._layout)
        self.stream.codec_context.bit_rate = min(80_000, 4 * self._rate) * self._channels
        self._form: tuple[Any, ...] = ()
        self._resampler: Any = None
        self._written = 0

    def add(self, packet: Any, time: Fraction | None) -> None:
        parts = []
        for frame in packet.decode():
            if (form := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._form:
                self._form, self._resampler = form, self._av.AudioResampler("flt", self._given, self._rate)
            frame.pts = None
            parts += self._resampler.resample(frame)
        samples = self._samples(parts)
        early = 0 if time is None else self._written - round(time * self._rate)
        if self._written and abs(early) < _JITTER * self._rate:
            early = 0
        for left in range(-early, 0, -self._rate):
            self._write(np.zeros((min(left, self._rate), self._channels), np.float32))
        self._write(samples[max(early, 0) :])

    def finish(self) -> None:
        if self._resampler is not None:
            self._write(self._samples(self._resampler.resample(None)))
        self._output.mux(self.stream.encode())

    def _samples(self, frames: list[Any]) -> np.ndarray:
        """(samples, channels)."""
        parts = [frame.to_ndarray().reshape(frame.samples, -1)[:, : self._channels] for frame in frames]
        return np.concatenate([np.zeros((0, self._channels), np.float32), *parts])

    def _write(self, samples: np.ndarray) -> None:
        if len(samples):
            frame = self._av.AudioFrame.from_ndarray(
                np.nan_to_num(samples).reshape(1, -1), "flt", self._layout
            )
            frame.sample_rate, frame.pts, frame.time_base = self._rate, self._written, Fraction(1, self._rate)
            self._output.mux(self.stream.encode(frame))
            self._written += len(samples)
