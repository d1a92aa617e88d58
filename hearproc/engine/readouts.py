"""What the layers above may know of a running engine's insides, as plain values."""

from typing import Any

import numpy as np

from hearproc.dsp.guided.attention import IN_FRONT, LOOKING
from hearproc.engine.core import Engine
from hearproc.engine.guarding import InForce
from hearproc.engine.signals import scene_of
from hearproc.engine.wiring.watch import faces
from hearproc.settings.config import Config


def beamformer_status(engine: Engine) -> dict[str, Any]:
    mode, attention = engine.config.beamformer.mode, engine.chain.guide.attention
    calibration, guided = engine.chain.beamformer.calibration, mode == "guided"
    return {
        "mode": mode,
        "replaced": any(stage.place == "beamformer" for stage in engine.config.stages),
        "attention": ("in front", "looking", "following")[attention.choice] if guided else None,
        "direction_deg": float(attention.talker_deg) if guided else None,
        "scene": {name: round(value, 3) for name, value in scene_of(engine).items()} if guided else None,
        "calibrated": bool(calibration.sources.size and calibration.sources.all()),
        "interferers": int(np.count_nonzero(calibration.counts[:1, 1:])),
    }


def expects_talker_ahead(engine: Engine) -> bool:
    attention = engine.chain.guide.attention
    return bool(attention.choice == IN_FRONT or (attention.choice == LOOKING and faces(float(attention.look_deg))))


def howl_count(engine: Engine) -> int:
    return int(engine.chain.howl.howls)


def feedback_path(engine: Engine) -> np.ndarray:
    """(taps, 2), to the front microphones, as the canceller has learnt it."""
    return engine.chain.canceller.taps[:, :2].copy()


def gain_in_force(engine: Engine, name: str, config: Config) -> InForce:
    """`config` is the engine's, with the controls as they are now."""
    hold = engine.chain.fitting.hold
    return InForce(name, config, hold.table_db.copy(), hold.kept_db.copy(), engine.grid.frequencies_hz[-1])
