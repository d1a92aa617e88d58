"""What a config makes of a scene, and what is left of that through a vent."""

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.aftermath import report_stages
from hearproc.engine.runs import aligned, prepare
from hearproc.errors import HearprocError
from hearproc.evaluation.alignment import find_delay, shifted
from hearproc.evaluation.material import Material, at_scoring_rate
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import Aligned
from hearproc.evaluation.worn import Vent, as_sound_field, through_vent
from hearproc.files.offline import check_source
from hearproc.files.sound import Source
from hearproc.settings.config import Config


def processed(material: Material, config: Config, told: bool) -> Aligned:
    """At the scene's own rate."""
    source = Source(material.microphone_files)
    check_source(source, config)
    marks = material.marks_for(config)
    if told and config.beamformer.mode == "guided":
        if not isinstance(material, Scene) or material.yaw_deg:
            raise HearprocError("Directions can be told only in a scene folder whose head keeps still.")
        marks = material.looks
    engine = prepare(config, source.sample_rate, marks, blocks=source.blocks)
    sound = np.concatenate(list(aligned(engine, map(engine.run, source.blocks()))))
    report_stages(engine, engine.clock)
    sound = at_scoring_rate(sound.astype(np.float64), source.sample_rate)
    return Aligned(sound, engine.latency_samples, source.sample_rate, config.levels)


def vented(material: Material, output: Aligned, vent: Vent) -> Aligned:
    """It is put in step with the stronger of the two ways to the ear."""
    aided, levels = as_sound_field(output.sound, RATE, output.levels), output.levels
    sound = through_vent(aided, material.front, RATE, vent, max(output.delay_samples, 0) / output.sample_rate)
    delay = round((find_delay(sound, [material.reference, material.front]) or 0) * RATE)
    plain = levels.model_copy(update={"output_db_spl": levels.input_db_spl, "earphones": None})
    return Aligned(shifted(sound, delay)[: len(material.mix)], delay, RATE, plain)
