"""One bracket as it was taken: its frames, the profile that explains them, and how they lie on each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..backends import Backend
from ..compute.bracket import Bracket
from ..compute.frame import Frame
from ..compute.warp import Warp
from ..stack import StackData
from .profile import Profile


@dataclass(frozen=True)
class Capture:
    """Everything is in the caller's order."""

    stack: StackData
    """What the files or the caller say."""
    frames: Sequence[Frame]
    profile: Profile
    reference: int
    warps: Mapping[int, Warp] = field(default_factory=dict)
    """For each frame that moved: where the reference's pixels lie in it."""
    shaken: frozenset[int] = frozenset()

    def bracket(self, backend: Backend) -> Bracket:
        order = self.profile.order.tolist()
        return Bracket(
            backend,
            [self.frames[index] for index in order],
            self.profile.sensor(self.reference),
            order.index(self.reference),
            {order.index(index): warp for index, warp in self.warps.items()},
            shaken=frozenset(map(order.index, self.shaken)),
        )


def frames_of(stack: StackData) -> list[Frame]:
    return [Frame(pixels) for pixels in stack.frames]
