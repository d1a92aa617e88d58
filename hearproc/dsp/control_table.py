"""Everything that can change while the step runs, one row each.

The config's ranges, the console's keys, the stored formats and the manual's table all follow from these rows.
"""

import math
from enum import IntEnum
from typing import NamedTuple, Self

# Values of Control.PERIOD. Interferer j, from 0, is NOISE + 1 + j.
BETWEEN_PERIODS, NO_PERIOD, NOISE = -1, 0, 1
MOST_PROGRAMS = 9


class Key(NamedTuple):
    """One key toggles. Of two, the first lowers and the second raises, by adding `step` or multiplying by `factor`."""

    label: str
    keys: tuple[str, ...]
    step: float = 0
    factor: float = 1


class Row(NamedTuple):
    meaning: str
    low: float = 0
    high: float = 1
    setting: str = ""  # the config key that it starts from; with none, it starts at `rest`
    glide_per_s: float = math.inf  # the fastest change that kernels see
    momentary: bool = False  # it holds for one hop, and then goes back to `rest`
    rest: float = 0
    key: Key | None = None
    whole: bool = False  # it takes only whole numbers
    own: bool = False  # each program has its own value, and a change goes to the one that is heard
    watched: bool = True  # the level guard measures what a change of it does
    private: bool = False  # only a method of its own sends it, and no name does


class Control(IntEnum):
    """Recordings and state files hold these by name, so rows may be added anywhere."""

    row: Row

    def __new__(cls, *fields: object) -> Self:
        member = int.__new__(cls, len(cls.__members__))
        member._value_, member.row = int(member), Row._make(fields)
        return member

    PERIOD = Row(
        "The calibration interval: 0 none, 1 noise, 2 and up an interferer, -1 a gap between two.", -1, 7, whole=True
    )
    LOOK_DEG = Row("Where the target is, from now on.", -360, 360, momentary=True, rest=math.nan)
    YAW_DEG = Row(
        "How far the head is turned to the right. `look_deg` counts from a yaw of 0.", -360, 360, watched=False
    )
    AUTOMATIC = Row(
        "1 to give up a look direction or a calibration, and hear whoever talks.",
        momentary=True,
        key=Key("automatic", ("a",)),
        whole=True,
    )
    BYPASS = Row("1 for the front microphones, at the same delay.", glide_per_s=20, key=Key("A/B", ("b",)))
    PROGRAM = Row("Which program is heard: its name, or its number from 0.", 0, MOST_PROGRAMS - 1, whole=True)
    MATCH_LOUDNESS = Row(
        "1 to make all programs, and both sides of A/B, equally loud.",
        setting="output.match_loudness",
        glide_per_s=5,
        key=Key("match loudness", ("l",)),
    )
    VOLUME_DB = Row(
        "Gain before the limiter.", -80, 40, "output.volume_db", key=Key("volume", ("down", "up"), 1), watched=False
    )
    MUTE = Row("1 for silence.", key=Key("mute", ("m",)), whole=True, watched=False)
    FREEZE = Row("1 to stop the beamformer's learning.", key=Key("freeze", ("f",)), whole=True, watched=False)
    RESET = Row("1 to make the beamformer forget all that it has learnt.", momentary=True, whole=True)
    FADE_IN = Row("1 to start again from silence.", momentary=True, whole=True, watched=False)
    INVERTED = Row(
        "Microphones to turn over: 1 for the first, plus 2 for the second, 4 for the third, and so on.",
        0,
        255,
        whole=True,
    )
    EXCLUDED = Row("Microphones to do without, counted the same way.", 0, 255, whole=True)
    REORDERED = Row(
        "The microphones in another order, such as `3 4 1 2`. As a number, an octal digit for each place, from the "
        "lowest: that place XOR its microphone, both from 0.",
        0,
        8**8 - 1,
        whole=True,
    )
    CAUTIOUS = Row("How far the output is omnidirectional, as when the wiring seems wrong.", glide_per_s=20)
    TIME_CONSTANT_S = Row(
        "Memory of the exponential window.",
        *(0.05, 1000, "beamformer.time_constant_s"),
        key=Key("time constant", ("t", "T"), factor=1.25),
        own=True,
    )
    P = Row(
        "Shape of the lp cost.",
        *(0, 2, "beamformer.p"),
        glide_per_s=1,  # slow, because p rescales new frames against all that was learnt
        key=Key("p", ("p", "P"), 0.1),
        own=True,
    )
    INTERFERER_GAIN_DB = Row(
        "What is left of an interferer.",
        *(-80, 0, "beamformer.interferer_gain_db"),
        glide_per_s=100,
        key=Key("interferer gain", ("g", "G"), 2),
        own=True,
    )
    FLOOR_DB = Row(
        "How far the post-filter may turn noise down.",
        *(-40, 0, "postfilter.floor_db"),
        glide_per_s=40,
        key=Key("floor", ("d", "D"), 2),
        own=True,
    )
    REMOTE_MIX = Row(
        "From 0 for the head's microphones alone, to 1 for the remote microphone at its fullest.",
        setting="remote.mix",
        glide_per_s=5,
        key=Key("remote", ("x", "X"), 0.1),
        own=True,
    )
    BASS_DB = Row(
        "Gain up to 250 Hz, which ends at 750 Hz.",
        -12,
        12,
        "output.bass_db",
        200,
        key=Key("bass", ("w", "W"), 1),
        watched=False,
    )
    TREBLE_DB = Row(
        "Gain from 4 kHz on, which starts at 1.5 kHz.",
        -12,
        12,
        "output.treble_db",
        200,
        key=Key("treble", ("e", "E"), 1),
        watched=False,
    )
    BALANCE_DB = Row(
        "The right ear's level over the left's. It only turns an ear down.",
        *(-20, 20, "output.balance_db", 200),
        key=Key("balance", ("[", "]"), 1),
        watched=False,
    )
    REFIT = Row("The number of the fitting to glide to.", 0, 2**31, whole=True, watched=False, private=True)
    RELOAD = Row("1 when an edited stage takes over.", momentary=True, whole=True, private=True)
    LOUDER = Row("1 to raise the level guard's limit by a step.", whole=True, watched=False, private=True)
