"""A scene as the user describes it in YAML. File names are relative to that file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hearproc.settings.validation import Settings

Azimuth = Annotated[float, Field(ge=-360, le=360)]
Time = Annotated[float, Field(ge=0)]
Length = Annotated[float, Field(ge=2, le=50)]


class Room(Settings):
    size_m: tuple[Length, Length, Length] = (7, 6, 2.7)
    """Length (ahead of the listener), width and height. The head is near the middle."""
    t60_s: float = Field(default=0.51, ge=0, le=3)
    """Reverberation time; 0 for none."""
    microphones: Literal[2, 4, 6, 8] = 4
    """On the sphere, placed as in the preset `default`."""


class Talker(Settings):
    active_s: tuple[Time, Time]
    """Start and end."""
    azimuth_deg: Azimuth
    """0 is ahead, and positive is to the right."""
    walks_to_deg: Azimuth | None = None
    """Where the talker arrives by the end, at a steady pace."""
    distance_m: float = Field(default=2, ge=0.3, le=20)
    """In the built-in room. A talker who would be in a wall stands closer."""
    voice: Literal["male", "female"] = "male"
    """Of the synthesiser."""
    speech: tuple[str, ...] = ()
    """Sound files to say instead, one after the other and repeated as needed."""
    response: str | None = None
    """A measured impulse response with a channel for each microphone, instead of the room or the SOFA file."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.active_s[1] - self.active_s[0] < 0.5:
            raise ValueError(f"active_s must last 0.5 s or more, but is {list(self.active_s)}")
        if self.response and self.walks_to_deg is not None:
            raise ValueError("a talker with one measured response cannot walk. Use the built-in room or a SOFA file")
        return self


class Babble(Settings):
    talkers: int = Field(default=16, ge=1, le=100)
    """Spread evenly round the listener."""
    speech: tuple[str, ...] = ()
    """Sound files to use instead of the synthesiser."""
    responses: tuple[str, ...] = ()
    """Measured impulse responses to use in turn, instead of the room or the SOFA file."""


class Description(Settings):
    duration_s: float = Field(ge=1, le=600)
    """Length of the scene."""
    seed: int = Field(default=0, ge=0, le=2**31 - 1)
    """The same seed gives the same scene."""
    snr_db: Annotated[float, Field(ge=-30, le=100)] | None = 0
    """Each target over the babble, at the front microphones; null for no noise."""
    sir_db: float = Field(default=0, ge=-30, le=100)
    """Each target over all interferers together."""
    level_dbfs: float = Field(default=-30, ge=-80, le=-10)
    """RMS level of the mix."""
    room: Room = Room()
    """The built-in room, with microphones on a rigid sphere."""
    sofa: str | None = None
    """A SOFA file of impulse responses, instead of the room. Each talker gets the nearest direction."""
    receivers: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """The channels of the measured responses to use, from 1, in the microphones' order; empty for all."""
    targets: tuple[Talker, ...] = Field(min_length=1, max_length=100)
    """In order of time. Two in a row make a talker who jumps."""
    interferers: tuple[Talker, ...] = Field(default=(), max_length=16)
    """Competing talkers, with the same keys as targets."""
    babble: Babble = Babble()
    """The diffuse noise."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for talker in *self.targets, *self.interferers:
            if talker.active_s[1] > self.duration_s:
                raise ValueError(f"active_s {list(talker.active_s)} ends after duration_s ({self.duration_s:g})")
        if any(b.active_s[0] < a.active_s[1] for a, b in zip(self.targets, self.targets[1:], strict=False)):
            raise ValueError("the targets' active_s must follow each other with no overlap")
        return self
