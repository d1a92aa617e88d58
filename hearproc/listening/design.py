"""What a test consists of, and the order of its conditions. All follows from the seed."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hearproc.evaluation.simulation.description import Description
from hearproc.settings.config import Channel, Config
from hearproc.settings.validation import Settings

MOST_CONDITIONS = 8


class Design(Settings):
    """A key that an older test lacks has the value that keeps its meaning."""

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
    test: Literal["digits", "matrix", "preference"] = "digits"
    words: str | None = None
    clips: str | None = None
    scene: Description | None = None
    scene_folder: str = ""  # from which its file names count
    sample_rate: Literal[16000, 32000, 48000] = 16000
    trims_noise: bool = False
    rotation: tuple[str, ...] = ()  # the conditions in the order that the seed turns; empty for the order given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for test, key in ("digits", "digits"), ("matrix", "words"), ("preference", "clips"):
            if getattr(self, key) and self.test != test:
                raise ValueError(f"--{key} is for --test {test}, but the test is {self.test}")
        if self.test == "preference" and len(self.conditions) < 2:
            raise ValueError("a preference test needs two conditions or more")
        if self.rotation and sorted(self.rotation) != sorted(self.conditions):
            raise ValueError("its rotation must name each condition once")
        if scene := self.scene:
            moves = scene.head.turns or scene.head.wander_deg or any(x.walks_to_deg is not None for x in scene.targets)
            if scene.conversation or scene.own_voice or moves:
                raise ValueError("its scene needs a target who keeps their place, a still head, and no own voice")
        return self

    def material(self) -> str | None:
        """Its folder; None for the synthetic one."""
        return self.digits or self.words or self.clips

    def noise_name(self) -> str:
        return "scene" if self.scene else self.noise

    def order(self) -> list[str]:
        """The condition of each list. Every second round is mirrored, which cancels a steady drift."""
        names = list(self.rotation or self.conditions)
        row = [names[index] for index in balanced_row(len(names), self.seed)]
        return [name for each in range(self.lists) for name in row[:: -1 if each % 2 else 1]]


def balanced_row(count: int, seed: int) -> list[int]:
    """Of a Williams square: over consecutive seeds, each comes as often in each place, and after each other one."""
    row = [(seed + (place + 1) // 2 * (1 if place % 2 else -1)) % count for place in range(count)]
    return row[::-1] if count % 2 and seed // count % 2 else row
