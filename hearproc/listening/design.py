"""What a test consists of, and the order of its conditions. All follows from the seed."""

from typing import Annotated, Literal

from pydantic import Field

from hearproc.settings.config import Channel, Config
from hearproc.settings.validation import Settings

MOST_CONDITIONS = 8


class Design(Settings):
    conditions: dict[str, Config] = Field(min_length=1, max_length=MOST_CONDITIONS)
    seed: int = Field(default=0, ge=0, le=2**31 - 1)
    lists: int = Field(default=2, ge=1, le=20)
    noise: Literal["steady", "talkers"] = "steady"
    level_db_spl: float = Field(default=65, ge=40, le=85)
    digits: str | None = None
    keep_levels: bool = False
    babble: tuple[str, ...] = ()
    t60_s: Annotated[float, Field(ge=0, le=3)] = 0.35
    sofa: str | None = None
    receivers: tuple[Channel, ...] = ()
    target_response: str | None = None
    noise_responses: tuple[str, ...] = ()

    def order(self) -> list[str]:
        """The condition of each list. Every second round is mirrored, which cancels a steady drift."""
        names = list(self.conditions)
        row = [names[index] for index in balanced_row(len(names), self.seed)]
        return [name for each in range(self.lists) for name in row[:: -1 if each % 2 else 1]]


def balanced_row(count: int, seed: int) -> list[int]:
    """Of a Williams square: over consecutive seeds, each comes as often in each place, and after each other one."""
    row = [(seed + (place + 1) // 2 * (1 if place % 2 else -1)) % count for place in range(count)]
    return row[::-1] if count % 2 and seed // count % 2 else row
