"""A scene as the user describes it in YAML. File names are relative to that file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hearproc.settings.validation import Settings

Azimuth = Annotated[float, Field(ge=-360, le=360)]
Time = Annotated[float, Field(ge=0)]
Length = Annotated[float, Field(ge=2, le=50)]


def _long_enough(span: tuple[float, float]) -> tuple[float, float]:
    if span[1] - span[0] < 0.5:
        raise ValueError(f"it must last 0.5 s or more, but is {list(span)}")
    return span


Span = Annotated[tuple[Time, Time], AfterValidator(_long_enough)]


class Room(Settings):
    size_m: tuple[Length, Length, Length] = (7, 6, 2.7)
    """Length (ahead of the listener), width and height. The head is near the middle."""
    t60_s: float = Field(default=0.51, ge=0, le=3)
    """Reverberation time; 0 for none."""
    microphones: Literal[2, 4, 6, 8] = 4
    """On the sphere, placed as in the preset `default`."""


class Voice(Settings):
    voice: Literal["male", "female"] = "male"
    """Of the synthesiser."""
    speech: tuple[str, ...] = ()
    """Sound files to say instead, one after the other and repeated as needed."""


class Seat(Voice):
    azimuth_deg: Azimuth
    """In the room: 0 is where the head faces at first, and positive is to the right."""
    distance_m: float = Field(default=2, ge=0.3, le=20)
    """In the built-in room. A talker who would be in a wall stands closer."""
    response: str | None = None
    """A measured impulse response with a channel for each microphone, instead of the room or the SOFA file."""


class Talker(Seat):
    active_s: Span
    """Start and end."""
    walks_to_deg: Azimuth | None = None
    """Where the talker arrives by the end, at a steady pace."""

    @model_validator(mode="after")
    def _check(self) -> Self:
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


class Conversation(Settings):
    active_s: Span
    """Start and end."""
    partners: tuple[Seat, ...] = Field(min_length=1, max_length=16)
    """Each has the keys of a target, but for `active_s` and `walks_to_deg`."""
    turn_s: tuple[Annotated[float, Field(ge=0.5)], Annotated[float, Field(ge=0.5)]] = (1.5, 4)
    """The shortest and the longest turn."""


class OwnVoice(Voice):
    active_s: tuple[Span, ...] = ()
    """A start and an end for each time that the wearer speaks. With none, they take turns in the conversation."""
    level_db: float = Field(default=12, ge=-20, le=40)
    """Over each target, at the front microphones."""


class Movement(Settings):
    turns: tuple[tuple[Time, Azimuth], ...] = ()
    """Each is the second at which the head starts to turn, and the azimuth that it turns to."""
    follows: float = Field(default=0, ge=0, le=1)
    """The share of the way that it turns towards each target, 0.3 to 0.9 s after they begin."""
    turn_s: float = Field(default=0.45, ge=0.1, le=60)
    """How long a turn takes."""
    wander_deg: float = Field(default=0, ge=0, le=45)
    """RMS of a slow drift on top."""


class Noise(Settings):
    sound: str | None = None
    """A sound file, repeated as needed; null for a fan's steady rush."""
    azimuth_deg: Azimuth | None = None
    """Where it is; null for all round."""
    distance_m: float = Field(default=2, ge=0.3, le=20)
    """In the built-in room."""
    snr_db: float = Field(default=0, ge=-30, le=100)
    """Each target over this noise."""
    active_s: Span | None = None
    """Start and end; null for the whole scene."""


class Remote(Settings):
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Where it lies in the room; null to clip it to the first target or partner."""
    distance_m: float = Field(default=2, ge=0.3, le=30)
    """From the wearer, if it has an azimuth."""
    link_ms: float = Field(default=0, ge=0, le=200)
    """The delay of its link: 0 for a cable."""
    sensitivity_db: float = Field(default=-12, ge=-60, le=20)
    """Over that of the head's microphones."""


class Description(Settings):
    duration_s: float = Field(ge=1, le=600)
    """Length of the scene."""
    seed: int = Field(default=0, ge=0, le=2**31 - 1)
    """The same seed gives the same scene."""
    snr_db: Annotated[float, Field(ge=-30, le=100)] | None = 0
    """Each target over the babble, at the front microphones; null for no babble."""
    sir_db: float = Field(default=0, ge=-30, le=100)
    """Each target over all interferers together."""
    level_dbfs: float = Field(default=-30, ge=-80, le=-10)
    """RMS level of the mix."""
    sample_rate: Literal[16000, 32000, 48000] | None = None
    """With null, the lowest that holds the bandwidth of the speech and noise files; 16000 if there are none."""
    room: Room = Room()
    """The built-in room, with microphones on a rigid sphere."""
    sofa: str | None = None
    """A SOFA file of impulse responses, instead of the room. Each talker gets the nearest direction."""
    receivers: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """The channels of the measured responses to use, from 1, in the microphones' order; empty for all."""
    targets: tuple[Talker, ...] = Field(default=(), max_length=100)
    """In order of time. Two in a row make a talker who jumps."""
    conversation: Conversation | None = None
    """Instead of `targets`: partners who take turns at random."""
    own_voice: OwnVoice | None = None
    """The wearer's, with `voice` and `speech` as for a target. Scores leave it out."""
    head: Movement = Movement()
    """How the head turns. It needs the built-in room or a SOFA file."""
    interferers: tuple[Talker, ...] = Field(default=(), max_length=16)
    """Competing talkers, with the same keys as targets."""
    babble: Babble = Babble()
    """The diffuse noise."""
    noises: tuple[Noise, ...] = Field(default=(), max_length=16)
    """Other noises, on top of the babble."""
    remote: Remote | None = None
    """A microphone on the partner, as one more channel after the head's; `{}` for the usual one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.targets) == bool(self.conversation):
            raise ValueError("give either targets or a conversation")
        if self.own_voice and not (self.own_voice.active_s or self.conversation):
            raise ValueError("own_voice needs active_s, or a conversation to take turns in")
        timed: list[Any] = [*self.targets, *self.interferers, *self.noises, self.conversation]
        spans = [each.active_s for each in timed if each and each.active_s]
        for span in *spans, *(self.own_voice.active_s if self.own_voice else ()):
            if span[1] > self.duration_s:
                raise ValueError(f"active_s {list(span)} ends after duration_s ({self.duration_s:g})")
        moving = self.head.turns or self.head.follows or self.head.wander_deg
        if moving and self.responses():
            raise ValueError("a head cannot turn within one measured response. Use the built-in room or a SOFA file")
        if self.remote and self.responses():
            raise ValueError("measured responses have no remote microphone. Use the built-in room or a SOFA file")
        if any(b.active_s[0] < a.active_s[1] for a, b in zip(self.targets, self.targets[1:], strict=False)):
            raise ValueError("the targets' active_s must follow each other with no overlap")
        return self

    def responses(self) -> list[str]:
        """The files of measured responses that it names."""
        seats = *self.targets, *self.interferers, *(self.conversation.partners if self.conversation else ())
        return [*(seat.response for seat in seats if seat.response), *self.babble.responses]

    def sounds(self) -> list[str]:
        """The files of speech and noise that it names."""
        partners = self.conversation.partners if self.conversation else ()
        voices: list[Any] = [*self.targets, *self.interferers, *partners, self.own_voice, self.babble]
        return [file for each in voices if each for file in each.speech] + [x.sound for x in self.noises if x.sound]
