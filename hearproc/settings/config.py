"""Every setting, with its unit and range. The values themselves live in the presets, in configs/.

A key that came after release 1.0 also has a default here: the value that keeps an older stored config's meaning.
"""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hearproc.dsp.control_table import Control
from hearproc.settings.validation import Settings

MOST_CHANNELS = 256
_MOST_COEFFICIENTS = 256

Channel = Annotated[int, Field(ge=1, le=MOST_CHANNELS)]
Frequency = Annotated[float, Field(ge=50, le=20000)]
HearingLevel = Annotated[float, Field(ge=-10, le=120)]
GainRows = tuple[tuple[Annotated[float, Field(ge=-40, le=100)], ...], ...]


def _range_of(control: Control) -> Any:
    return Field(ge=control.row.low, le=control.row.high)


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _require_rising(name: str, values: tuple[float, ...]) -> None:
    _require(all(a < b for a, b in pairwise(values)), f"{name} must rise, with no value twice, but is {list(values)}")


class Microphones(Settings):
    channels: tuple[Channel, ...]
    """Input channels, from 1: left front, right front, left rear, right rear, and so on. 2, 4, 6 or 8 of them."""
    trims_db: tuple[Annotated[float, Field(ge=-40, le=40)], ...]
    """A gain for each microphone, in the same order; empty for none."""
    inverted: tuple[Channel, ...] = ()
    """Those of `channels` whose polarity is to be turned over."""
    delays_ms: tuple[Annotated[float, Field(ge=0, le=20)], ...] = ()
    """A delay for each microphone, rounded to whole samples, to wait for one that is late; empty for none."""
    head_radius_m: float = Field(ge=0.04, le=0.2)
    """Radius of the sphere that models the head."""
    front_azimuth_deg: float = Field(ge=20, le=160)
    """Where the right front microphone sits on the sphere; the left device mirrors it."""
    spacing_m: float = Field(ge=0.002, le=0.05)
    """The sound's path from each microphone to the next behind it. The case makes it longer than a ruler says."""
    sofa: str | None = None
    """A SOFA file of the device's measured responses, relative to the config, to steer by instead of the sphere."""
    receivers: tuple[Channel, ...] = ()
    """That file's receivers, from 1, in the order of `channels`; empty for all."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.channels)
        _require(count in (2, 4, 6, 8), f"channels must list 2, 4, 6 or 8 microphones, but lists {count}")
        _require(len(set(self.channels)) == count, f"channels names a channel twice: {list(self.channels)}")
        _require(
            set(self.inverted) <= set(self.channels), f"inverted names a channel that is not in {list(self.channels)}"
        )
        for name, values in ("trims_db", self.trims_db), ("delays_ms", self.delays_ms):
            _require(
                len(values) in (0, count),
                f"{name} has {len(values)} values for {count} microphones. Decimals take a point, not a comma",
            )
        return self

    def gains(self) -> list[float]:
        """Linear, and negative where inverted."""
        trims = zip(self.channels, self.trims_db or [0] * len(self.channels), strict=True)
        return [10 ** (trim_db / 20) * (-1 if channel in self.inverted else 1) for channel, trim_db in trims]

    def delay_samples(self, sample_rate: int) -> list[int]:
        return [round(delay_ms * sample_rate / 1000) for delay_ms in self.delays_ms or [0] * len(self.channels)]


class Stft(Settings):
    frame_samples: Literal[64, 128, 256, 512, 1024, 2048]
    """Length of the analysis window, at 16 kHz."""
    hop_samples: Literal[16, 32, 64, 128, 256, 512, 1024]
    """Frame shift, at most half a frame. The algorithmic delay is two hops."""
    full_band: bool = False
    """Carry the sound above 8 kHz too, where the sample rate allows. Without it, all is resampled to 16 kHz."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(
            2 * self.hop_samples <= self.frame_samples,
            f"hop_samples is {self.hop_samples}, more than half of frame_samples ({self.frame_samples})",
        )
        return self


class Beamformer(Settings):
    mode: Literal["guided", "calibrated", "non-adaptive", "classic", "fixed", "cardioid", "off"]
    """`guided` steers by a head model and learns as it goes. `calibrated` is the paper's adaptive beamformer and
    `non-adaptive` its whole-file one; both need calibration. `classic` is an adaptive directional pair at each ear and
    a coherence filter, `fixed` a binaural superdirective beam that points ahead, `cardioid` a fixed directional pair at
    each ear, and `off` passes the front microphones."""
    suppress: Literal["for-speech", "always"] = "always"
    """When the guided mode turns the surroundings down. `for-speech` passes them while nobody talks, and warnings at
    any time."""
    time_constant_s: float = _range_of(Control.TIME_CONSTANT_S)
    """Memory of the exponential window."""
    p: float = _range_of(Control.P)
    """Shape of the lp cost; smaller is sparser."""
    filter_length: int = Field(ge=1, le=64)
    """The paper's L_h, in taps. Microphones × (filter_length − prediction_delay + 1) is at most 256."""
    prediction_delay: int = Field(ge=1, le=64)
    """The paper's τ, in taps. Equal to filter_length, it turns dereverberation off."""
    tap_spacing_samples: Literal[16, 32, 64, 128, 256, 512, 1024]
    """Time between taps, and between two adaptations of a bin, at 16 kHz. At least a hop."""
    interferer_gain_db: float = _range_of(Control.INTERFERER_GAIN_DB)
    """What is left of an interferer: the paper's β₂. When guided, the share of unprocessed sound mixed back in."""
    iterations: int = Field(ge=1, le=50)
    """Reweighting passes of the non-adaptive mode."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(
            self.prediction_delay <= self.filter_length,
            f"prediction_delay ({self.prediction_delay}) is longer than filter_length ({self.filter_length})",
        )
        return self


class Postfilter(Settings):
    enabled: bool
    """After a guided beamformer, one gain for both ears turns down what is not the target. Other modes have none."""
    floor_db: float = _range_of(Control.FLOOR_DB)
    """The lowest that gain goes. Where wind or a knock drowns the talker, it may go twice as far."""
    keep_directions: bool = False
    """What a guided beamformer leaves of other sounds is heard where they are, and not where the target is."""


class Feedback(Settings):
    enabled: bool | None = False
    """Cancel what leaks from the earphones into the microphones, and turn a howl down. With `null`, it is on when live
    with a fitting, and off otherwise."""


class Levels(Settings):
    input_db_spl: float = Field(ge=60, le=150)
    """Level of a sine that reaches full scale at the inputs."""
    output_db_spl: float = Field(ge=60, le=150)
    """Level at the ear of a full-scale sine at the outputs."""
    max_output_db_spl: float = Field(ge=40, le=140)
    """The limiter holds every sample under the peak of a sine at this level."""


class Audiogram(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=2, max_length=64)
    """Rising."""
    left_db_hl: tuple[HearingLevel, ...]
    """A threshold for each frequency."""
    right_db_hl: tuple[HearingLevel, ...]
    """A threshold for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_rising("frequencies_hz", self.frequencies_hz)
        for name, levels in ("left", self.left_db_hl), ("right", self.right_db_hl):
            count = len(self.frequencies_hz)
            _require(len(levels) == count, f"the {name} ear has {len(levels)} levels for {count} frequencies")
        return self


class GainTable(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=1, max_length=32)
    """Rising."""
    levels_db_spl: tuple[Annotated[float, Field(ge=0, le=140)], ...] = Field(min_length=1, max_length=141)
    """Input levels, rising."""
    levels_of: Literal["band"] | None = None
    """What has those levels: `band` is the octave round each frequency. With `null` it is that too, with a message."""
    left_db: GainRows
    """A row for each level, of a gain for each frequency."""
    right_db: GainRows
    """A row for each level, of a gain for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_rising("frequencies_hz", self.frequencies_hz)
        _require_rising("levels_db_spl", self.levels_db_spl)
        rows, columns = len(self.levels_db_spl), len(self.frequencies_hz)
        for name, gains in ("left_db", self.left_db), ("right_db", self.right_db):
            fits = [len(row) for row in gains] == [columns] * rows
            _require(fits, f"{name} needs {rows} rows, one for each level, of {columns} gains, one for each frequency")
        return self


class Fitting(Settings):
    rule: Literal["nal-r", "fig6", "table"]
    """How gains are prescribed. `nal-r` (linear) and `fig6` (compressive) are off without an audiogram."""
    audiogram: Audiogram | None
    """The listener; `--listener` fills it in from a file."""
    table: GainTable | None
    """The listener's own gains, for the rule `table`."""
    attack_s: float = Field(ge=0.001, le=2)
    """After a step from 55 to 90 dB SPL, the time until the gain is within 3 dB of its final value."""
    release_s: float = Field(ge=0.01, le=5)
    """After a step from 90 to 55 dB SPL, the time until the gain is within 4 dB of its final value."""
    expansion_floor_db_spl: float = Field(ge=0, le=70)
    """Below this band level, a compressive fitting loses 1 dB of gain for each dB, down to no gain."""
    link_ears: bool
    """Both ears follow the louder one's level, which keeps level differences."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(self.rule != "table" or self.table, "the rule is `table`, but fitting.table is not given")
        return self

    def in_use(self) -> bool:
        return self.rule == "table" or self.audiogram is not None


class Stage(Settings):
    source: str
    """A Python file, relative to the config, or the name of a module. Loading it runs its code."""
    place: Literal["microphones", "mask", "beamformer", "ears"] = "ears"
    """What it changes: all microphones before the beamformer, the guided mode's mask, the beamformer's output from the
    microphones, or the two ears after it."""
    python: bool = False
    """Run it as plain Python, and not compiled. That works on files and in a `Processor`, but not live."""
    parameters: dict[str, bool | int | float | str | tuple[float, ...]] = Field(default_factory=dict)
    """Keyword arguments for the stage's `prepare`."""


class Output(Settings):
    channels: tuple[Channel, Channel]
    """Device outputs for the left and the right ear, from 1."""
    volume_db: float = _range_of(Control.VOLUME_DB)
    """Gain before the limiter."""
    ceiling_dbfs: float = Field(ge=-80, le=0)
    """The limiter holds this or levels.max_output_db_spl, whichever is lower."""
    match_loudness: bool = False
    """Make all programs, and both sides of A/B, equally loud."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(self.channels[0] != self.channels[1], f"channels names channel {self.channels[0]} for both ears")
        return self


class Config(Settings):
    """All settings of a `Processor`. Get one from `load_config`."""

    microphones: Microphones
    feedback: Feedback = Feedback()
    stft: Stft
    beamformer: Beamformer
    postfilter: Postfilter
    stages: tuple[Stage, ...] = Field(max_length=16)
    """The user's own stages, in order."""
    fitting: Fitting
    levels: Levels
    output: Output

    @model_validator(mode="after")
    def _check(self) -> Self:
        spacing, hop = self.beamformer.tap_spacing_samples, self.stft.hop_samples
        _require(spacing >= hop, f"beamformer.tap_spacing_samples ({spacing}) is less than stft.hop_samples ({hop})")
        _require(
            coefficient_count(self) <= _MOST_COEFFICIENTS,
            f"the filter has {coefficient_count(self)} coefficients a bin, and the limit is {_MOST_COEFFICIENTS}. "
            "Shorten beamformer.filter_length",
        )
        mode = self.beamformer.mode
        _require(
            mode == "guided" or all(stage.place != "mask" for stage in self.stages),
            f"a stage replaces the mask, but only beamformer.mode guided has one, and it is {mode}",
        )
        _require(
            mode not in ("cardioid", "classic") or len(self.microphones.channels) > 2,
            f"beamformer.mode {mode} needs two microphones at each ear, but microphones.channels lists two in all",
        )
        return self


def coefficient_count(config: Config) -> int:
    """The length of the stacked vector."""
    taps = config.beamformer.filter_length - config.beamformer.prediction_delay + 1
    return len(config.microphones.channels) * taps
