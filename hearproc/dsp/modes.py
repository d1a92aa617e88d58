"""The ways from the microphones' spectra to the ears'. Each is compiled alone, and the step calls its address."""

from hearproc.dsp.chain import Chain
from hearproc.dsp.guided.beamformer import enhance_guided, prepare_guided, repeat_guided
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.paper.beamformer import enhance_calibrated
from hearproc.dsp.path.classic import steer_classic
from hearproc.dsp.path.fixed import enhance_fixed


@kernel
def fixed(chain: Chain, hop: int) -> None:
    enhance_fixed(chain.fixed, chain.frames)


@kernel
def classic(chain: Chain, hop: int) -> None:
    steer_classic(chain.classic, chain.fixed, chain.frames, chain.controls)
    enhance_fixed(chain.fixed, chain.frames)


@kernel
def calibrated(chain: Chain, hop: int) -> None:
    enhance_calibrated(chain.beamformer, chain.frames, chain.controls, hop)


@kernel
def guided(chain: Chain, hop: int) -> None:
    enhance_guided(chain.guide, chain.beamformer, chain.frames, chain.controls, chain.stages.mask, hop)


@kernel
def prepare(chain: Chain, hop: int, share: int, shares: int) -> None:
    prepare_guided(chain.guide, chain.beamformer, chain.frames, chain.controls, hop, share, shares)


@kernel
def repeating(chain: Chain, hop: int) -> None:
    """For a chain that shares a guided one's state, and only applies it."""
    repeat_guided(chain.guide, chain.beamformer, chain.frames, hop)
