from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import say
from hearproc.errors import HearprocError

_LONGEST_S = 600


def worn(
    sound_file: Annotated[Path, Argument(metavar="IN", help="What the microphones hear.")],
    output: Annotated[Path, Argument(metavar="OUT", help="A .wav or .flac file.")],
    config: options.ConfigName = None,
    sets: options.Sets = None,
    listener: options.Listener = None,
    vent: options.Vent = None,
    driver_ms: options.DriverMs = 4,
    hearing_loss: Annotated[bool, Option("--hearing-loss", help="Simulate the listener's loss too.")] = False,
    unaided: Annotated[bool, Option("--unaided", help="Leave the hearing aid out, to compare with.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Write over a sound that looks like a recording.")] = False,
) -> None:
    """Write what the listener would hear: through their earphones, a vent, and their hearing loss."""
    import numpy as np

    from hearproc.engine.atomic import check_writable
    from hearproc.engine.runs import aligned, prepare
    from hearproc.engine.schedule import Marks
    from hearproc.evaluation import clarity
    from hearproc.evaluation.worn import as_sound_field, through_vent, vent_of
    from hearproc.files.offline import check_source
    from hearproc.files.overwriting import check_output
    from hearproc.files.sound import OUTPUT_TAG, Source, output_format, writing

    settings, opening, source = (
        options.config_of(config, sets, listener),
        vent_of(vent, driver_ms),
        Source([sound_file]),
    )
    audiogram, rate = settings.fitting.audiogram, source.sample_rate
    if hearing_loss and not audiogram:
        raise HearprocError("--hearing-loss needs an audiogram. Give --listener.")
    if hearing_loss and not clarity.available():
        raise HearprocError(clarity.INSTALL_HINT)
    check_source(source, settings)
    if source.frames > _LONGEST_S * rate:
        raise HearprocError(f"{sound_file} is longer than the {_LONGEST_S} s that this command takes. Cut a part out.")
    check_output(output, source, [], overwrite=overwrite)
    check_writable(output)
    output_format(output, source.frames, 2)
    sound = np.concatenate(list(source.blocks()))
    heard = np.nan_to_num(sound[:, np.array(settings.microphones.channels[:2]) - 1], posinf=0, neginf=0)
    if not unaided:
        engine = prepare(settings, rate, Marks(), blocks=source.blocks)
        aided = as_sound_field(np.concatenate(list(aligned(engine, [engine.run(sound)]))), rate, settings.levels)
        heard = through_vent(aided, heard, rate, opening, engine.latency_samples / rate) if opening else aided
    if hearing_loss and audiogram:
        heard = clarity.with_hearing_loss(heard, rate, audiogram, settings.levels.input_db_spl + 10 * np.log10(2))
    if (peak := float(abs(heard).max())) > 0.99:
        say(f"It is written {20 * np.log10(peak / 0.99):.1f} dB softer, so that it does not clip.")
    with writing(output, rate, len(heard), 2, OUTPUT_TAG) as write:
        write(heard * 0.99 / max(peak, 0.99))
