"""A fault of wiring, and what the step does about it."""

from collections.abc import Sequence
from typing import NamedTuple

from hearproc.dsp.control_table import Control

CHECK = "`hearproc check` makes sure."


class Finding(NamedTuple):
    kind: str  # the same for one fault, though the figures in its message may change
    message: str
    inverted: tuple[int, ...] = ()  # microphones, from 0, that the step is to turn over
    excluded: tuple[int, ...] = ()  # and to do without
    order: tuple[int, ...] = ()  # who is to take each place
    cautious: float = 0  # the share of unprocessed sound in the output, since steering would cancel the talker


def reordering(order: Sequence[int]) -> int:
    """The value of Control.REORDERED, from the microphone that is to take each place."""
    return sum((m ^ place) << 3 * place for place, m in enumerate(order))


def remedies(findings: list[Finding]) -> dict[Control, float]:
    return {
        Control.INVERTED: sum(2**m for m in {m for each in findings for m in each.inverted}),
        Control.EXCLUDED: sum(2**m for m in {m for each in findings for m in each.excluded}),
        Control.REORDERED: sum(reordering(each.order) for each in findings),
        Control.CAUTIOUS: float(max((each.cautious for each in findings), default=0)),
    }
