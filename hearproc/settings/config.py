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
Decibels = Annotated[float, Field(ge=-150, le=60)]
OutputLevel = Annotated[float, Field(ge=40, le=140)]
InputLevels = tuple[Annotated[float, Field(ge=0, le=140)], ...]
OutputRows = tuple[tuple[Annotated[float, Field(ge=0, le=140)], ...], ...]
GainRows = tuple[tuple[Annotated[float, Field(ge=-40, le=100)], ...], ...]


def _range_of(control: Control, default: Any = ...) -> Any:
    return Field(default, ge=control.row.low, le=control.row.high)


def _require(condition: object, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _require_rising(name: str, values: tuple[float, ...]) -> None:
    _require(all(a < b for a, b in pairwise(values)), f"{name} must rise, with no value twice, but is {list(values)}")


def _require_each_ear(model: Settings, suffix: str) -> None:
    """A value for each frequency. A model with levels has a row of those for each."""
    fields = dict(model)
    columns, rows = len(fields["frequencies_hz"]), fields.get("levels_db_spl")
    _require_rising("frequencies_hz", fields["frequencies_hz"])
    _require_rising("levels_db_spl", rows or ())
    for ear in "left", "right":
        values = fields[name := f"{ear}_{suffix}"]
        if rows:
            message = f"{name} needs {len(rows)} rows, one for each level, of {columns} values, one for each frequency"
            _require([len(row) for row in values] == [columns] * len(rows), message)
        else:
            _require(len(values) == columns, f"the {ear} ear has {len(values)} levels for {columns} frequencies")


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
    update_every: int = Field(default=1, ge=1, le=8)
    """When guided, the dereverberation learns from only one in so many of those adaptations, which saves time."""
    decision_samples: Literal[16, 32, 64, 128, 256] = 16
    """When guided, the time between two decisions of the network, at 16 kHz. Under a hop, it decides in every hop."""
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
    """The lowest that gain goes."""
    keep_directions: bool = False
    """What a guided beamformer leaves of other sounds is heard where they are, and not where the target is."""


class Network(Settings):
    weights: str | None = None
    """A file from `hearproc train`, for the guided mode. With `null`, the weights are those that come with hearproc."""
    enabled: bool = True
    """With `false`, a stage at `mask` takes the network's place altogether, and gives the direction too."""


class Remote(Settings):
    channel: Channel | None = None
    """The input of a microphone on the partner, from 1. Its place, sensitivity and delay need not be known."""
    mix: float = Field(default=1, ge=0, le=1)
    """From 0 for the head's microphones alone, to 1 for the remote at its fullest."""
    plain: bool = False
    """Play it as commercial aids do, in any mode: the same in both ears, over the rest turned down by 10 dB."""


class Feedback(Settings):
    enabled: bool | None = False
    """Cancel what leaks from the earphones into the microphones, and turn a howl down. With `null`, it is on when live
    with a fitting, and off otherwise."""


class Response(Settings):
    frequencies_hz: tuple[Annotated[float, Field(ge=0, le=100000)], ...] = Field(min_length=1, max_length=16385)
    """Rising."""
    left_db: tuple[Decibels, ...]
    """A level for each frequency."""
    right_db: tuple[Decibels, ...]
    """A level for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_each_ear(self, "db")
        return self


class Levels(Settings):
    input_db_spl: float = Field(ge=60, le=150)
    """Level of a sine that reaches full scale at the inputs."""
    output_db_spl: float = Field(ge=60, le=150)
    """Level at the ear of a full-scale sine at the outputs."""
    max_output_db_spl: float = Field(ge=40, le=140)
    """The limiter holds every sample under the peak of a sine at this level."""
    earphones: Response | None = None
    """The level at the eardrum, relative to output_db_spl: numbers, or a file. With it, gains are insertion gains."""
    microphones: Response | None = None
    """The front microphones' sensitivity to the sound field, relative to input_db_spl: numbers, or a file."""
    open_ear: Literal["average", "free-field", "diffuse-field"] = "average"
    """Whose gain the earphones block: the open ear's for sound from ahead, from all round, or the mean of both."""


class Audiogram(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=2, max_length=64)
    """Rising."""
    left_db_hl: tuple[HearingLevel, ...]
    """A threshold for each frequency."""
    right_db_hl: tuple[HearingLevel, ...]
    """A threshold for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_each_ear(self, "db_hl")
        return self


class GainTable(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=1, max_length=32)
    """Rising."""
    levels_db_spl: InputLevels = Field(min_length=1, max_length=141)
    """Input levels, rising."""
    levels_of: Literal["band", "speech"] | None = None
    """What has those levels: `speech` as a whole, or the octave `band` round each frequency. `null` is `band`, with a
    message."""
    left_db: GainRows
    """A row for each level, of a gain for each frequency."""
    right_db: GainRows
    """A row for each level, of a gain for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_each_ear(self, "db")
        return self


class OutputTable(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=1, max_length=32)
    """Rising."""
    levels_db_spl: InputLevels = Field(min_length=1, max_length=141)
    """Overall levels of speech, rising."""
    left_db_spl: OutputRows
    """A row for each level, of the third-octave level at the eardrum for each frequency."""
    right_db_spl: OutputRows
    """A row for each level, of the third-octave level at the eardrum for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_each_ear(self, "db_spl")
        return self


class Mpo(Settings):
    frequencies_hz: tuple[Frequency, ...] = Field(min_length=1, max_length=32)
    """Rising."""
    left_db_spl: tuple[OutputLevel, ...]
    """A level for each frequency."""
    right_db_spl: tuple[OutputLevel, ...]
    """A level for each frequency."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_each_ear(self, "db_spl")
        return self


class Lowering(Settings):
    start_hz: float = Field(ge=500, le=7500)
    """Sound below it stays where it is."""
    ratio: float = Field(ge=1, le=10)
    """Above start_hz, so many octaves become one."""


class Fitting(Settings):
    rule: Literal["nal-r", "nal-rp", "fig6", "camfit", "table", "outputs"]
    """How gains are prescribed. `nal-r` and `nal-rp` are linear, `fig6` and `camfit` compressive; these four are off
    without an audiogram."""
    audiogram: Audiogram | None
    """The listener: numbers, a file, or a standard audiogram such as `N3`. `--listener` fills it in."""
    table: GainTable | None
    """The listener's own gains, for the rule `table`."""
    outputs: OutputTable | None = None
    """The listener's own output targets, as DSL states them, for the rule `outputs`."""
    above: Literal["roll-off", "hold"] = "hold"
    """What the gain does above the last frequency that was prescribed. `roll-off` ends it within an octave."""
    camfit_ceiling_db_spl: float = Field(default=100, ge=60, le=140)
    """The rule `camfit` asks no band for more than this, in the sound field."""
    mpo: Mpo | None = None
    """The maximum power output (MPO), at the eardrum if levels.earphones is given."""
    lowering: Lowering | None = None
    """Frequency lowering."""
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
        for rule, given in ("table", self.table), ("outputs", self.outputs):
            _require(self.rule != rule or given, f"the rule is `{rule}`, but fitting.{rule} is not given")
        return self

    def from_audiogram(self) -> bool:
        return self.rule not in ("table", "outputs")

    def in_use(self) -> bool:
        """Whether it prescribes gains."""
        return not self.from_audiogram() or self.audiogram is not None


class Stage(Settings):
    source: str
    """A Python file, relative to the config, or the name of a module. Loading it runs its code."""
    place: Literal["waveform", "microphones", "mask", "beamformer", "ears"] = "ears"
    """What it changes: the microphones' samples, their spectra before the beamformer, the guided mode's mask, the
    beamformer's output from the microphones, or the two ears after it."""
    python: bool = False
    """Run it as plain Python, and not compiled. Live, it then runs in a process of its own."""
    deadline_ms: float | None = Field(default=None, gt=0, le=500)
    """How long a Python stage may take. Its result is used so much later, on files too. With `null`, files do not wait,
    and `live` chooses."""
    block_samples: int | None = Field(default=None, ge=1, le=16000)
    """The length of a block on the waveform, at 16 kHz. `null` is one hop."""
    delay_samples: int = Field(default=0, ge=0, le=16000)
    """By how much the stage's own output is late, at 16 kHz. On spectra, it is a whole number of hops."""
    parameters: dict[str, bool | int | float | str | tuple[float, ...]] = Field(default_factory=dict)
    """Keyword arguments for the stage's `prepare`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(self.python or not self.deadline_ms, "deadline_ms is for a stage with `python: true`")
        _require(self.place == "waveform" or not self.block_samples, "block_samples is for a stage on the waveform")
        return self


class Output(Settings):
    channels: tuple[Channel, Channel]
    """Device outputs for the left and the right ear, from 1."""
    volume_db: float = _range_of(Control.VOLUME_DB)
    """Gain before the limiter."""
    ceiling_dbfs: float = Field(ge=-80, le=0)
    """The limiter holds this or levels.max_output_db_spl, whichever is lower."""
    match_loudness: bool = False
    """Make all programs, and both sides of A/B, equally loud."""
    bass_db: float = _range_of(Control.BASS_DB, 0)
    """The wearer's gain up to 250 Hz."""
    treble_db: float = _range_of(Control.TREBLE_DB, 0)
    """The wearer's gain from 4 kHz on."""
    balance_db: float = _range_of(Control.BALANCE_DB, 0)
    """The right ear's level over the left's."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require(self.channels[0] != self.channels[1], f"channels names channel {self.channels[0]} for both ears")
        return self


class Config(Settings):
    """All settings of a `Processor`. Get one from `load_config`."""

    microphones: Microphones
    remote: Remote = Remote()
    feedback: Feedback = Feedback()
    stft: Stft
    beamformer: Beamformer
    postfilter: Postfilter
    network: Network = Network()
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
        self._check_stages()
        _require(
            mode not in ("cardioid", "classic") or len(self.microphones.channels) > 2,
            f"beamformer.mode {mode} needs two microphones at each ear, but microphones.channels lists two in all",
        )
        if remote := self.remote.channel:
            _require(remote not in self.microphones.channels, f"remote.channel ({remote}) is in microphones.channels")
            _require(len(self.microphones.channels) < 8, "a remote microphone leaves room for 6 on the head, not 8")
            _require(
                self.remote_use() != "guided" or self.stft.frame_samples >= 512,
                f"a remote microphone needs stft.frame_samples of 512 or more, not {self.stft.frame_samples}",
            )
        return self

    def _check_stages(self) -> None:
        mode, hop, masked = self.beamformer.mode, self.stft.hop_samples, any(x.place == "mask" for x in self.stages)
        _require(
            mode == "guided" or not masked,
            f"a stage replaces the mask, but only beamformer.mode guided has one, and it is {mode}",
        )
        if mode == "guided" and not self.network.enabled:
            _require(masked, "network.enabled is false, so the guided mode needs a stage with `place: mask`")
            _require(self.remote_use() != "guided", "a remote microphone needs the network, or else remote.plain")
        blocks = sorted({stage.block_samples or hop for stage in self.stages if stage.place == "waveform"})
        _require(len(blocks) < 2, f"the stages on the waveform need the same block_samples, but have {blocks}")
        for stage in self.stages:
            _require(
                stage.place == "waveform" or not stage.delay_samples % hop,
                f"delay_samples of a stage at {stage.place} is {stage.delay_samples}, no multiple of the hop, {hop}",
            )

    def inputs(self) -> tuple[int, ...]:
        """The input channels that it reads, from 1: the head's microphones, and then any remote one."""
        return self.microphones.channels + ((self.remote.channel,) if self.remote.channel else ())

    def remote_use(self) -> Literal["guided", "paper", "plain"] | None:
        """None if there is no remote microphone, or the mode has no use for one."""
        if not self.remote.channel:
            return None
        if self.remote.plain:
            return "plain"
        mode = self.beamformer.mode
        return "guided" if mode == "guided" else "paper" if mode in ("calibrated", "non-adaptive") else None

    def filtered_microphones(self) -> int:
        """The paper's M. Its kernels take microphones in pairs, so a remote one comes with a silent one."""
        return len(self.microphones.channels) + 2 * (self.remote_use() == "paper")

    def ceiling_dbfs(self) -> float:
        return min(self.output.ceiling_dbfs, self.levels.max_output_db_spl - self.levels.output_db_spl)

    def filters(self) -> bool:
        """Whether `fitting` and `levels` shape the sound."""
        return self.fitting.in_use() or any((self.fitting.mpo, self.levels.earphones, self.levels.microphones))


def coefficient_count(config: Config) -> int:
    """The length of the stacked vector."""
    taps = config.beamformer.filter_length - config.beamformer.prediction_delay + 1
    return config.filtered_microphones() * taps
