"""All the state of the step."""

from typing import NamedTuple

from hearproc.dsp.controls import Controls
from hearproc.dsp.feedback.adaptation import Adaptation
from hearproc.dsp.feedback.canceller import Canceller
from hearproc.dsp.feedback.howl import HowlGuard
from hearproc.dsp.feedback.shift import Shift
from hearproc.dsp.frames import Frames
from hearproc.dsp.guided.beamformer import Guide
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.beamformer import Beamformer
from hearproc.dsp.path.amplification import Fitting
from hearproc.dsp.path.classic import Classic
from hearproc.dsp.path.comparison import Comparison
from hearproc.dsp.path.fixed import Fixed
from hearproc.dsp.path.gauge import Gauge
from hearproc.dsp.path.inputs import Inputs
from hearproc.dsp.path.output import OutputStage
from hearproc.dsp.path.plain_remote import PlainRemote
from hearproc.dsp.path.resample import Resampler
from hearproc.dsp.path.stand_ins import StandIns
from hearproc.dsp.path.stft import Stft
from hearproc.dsp.path.upper_band import UpperBand
from hearproc.dsp.path.user_stages import UserStages

FIXED, CALIBRATED, GUIDED = range(3)


@stores(canceller="feedback", adaptation="feedback", howl="howl", inward="input", outward="output")
class Chain(NamedTuple):
    """What the mode does not use is `absent`."""

    mode: int
    enhance: int  # the address of one of the functions in `modes`
    prepare: int  # that of `modes.prepare`, or 0
    clock: Count  # host samples so far; every position in every ring follows from it
    controls: Controls
    inputs: Inputs
    canceller: Canceller
    adapt: int  # the address of adapt_canceller
    adaptation: Adaptation
    howl: HowlGuard
    shift: Shift
    inward: Resampler
    stft: Stft
    stand_ins: StandIns
    frames: Frames
    fixed: Fixed
    classic: Classic
    beamformer: Beamformer
    guide: Guide
    plain_remote: PlainRemote
    stages: UserStages
    upper_band: UpperBand
    comparison: Comparison
    gauge: Gauge
    fitting: Fitting
    outward: Resampler
    output: OutputStage


chain_at = reader(Chain)
