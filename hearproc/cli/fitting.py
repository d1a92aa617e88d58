import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import print_table, say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.settings.config import Config

_EARS = "left", "right"


def fitting(
    speech_file: Annotated[
        Path | None,
        Argument(metavar="[SPEECH]", help="With --speech: your own recording, in place of the built-in one."),
    ] = None,
    speech: Annotated[bool, Option("--speech", help="Verify with speech: the speech map and the SII.")] = False,
    listener: options.Listener = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the gains, or the speech map.")] = None,
    path: Annotated[
        Path | None, Option("--feedback-path", metavar="FILE", help="Say where this impulse response would howl.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure a fitting against its targets, with tones or with speech at 50, 65 and 80 dB SPL."""
    from hearproc.evaluation.loop import read_path
    from hearproc.evaluation.tone_check import LEVELS
    from hearproc.settings.reach import NOT_AT_THE_EARDRUM, instability, shortfalls

    settings = options.config_of(config, sets, listener)
    if speech_file and not speech:
        raise HearprocError(f"{speech_file} would be used as speech. Add --speech, or give an audiogram by --listener.")
    if not settings.filters():
        raise HearprocError("There is no fitting to measure. Pass --listener FILE, or a config with a gain table.")
    if plot:
        from hearproc.evaluation.plots import check_figure_path

        check_figure_path(plot)
    notes = [NOT_AT_THE_EARDRUM] * (settings.levels.earphones is None) + list(shortfalls(settings, LEVELS))
    if path:
        response, cancelled = (
            read_path(path, len(settings.microphones.channels), 48000),
            settings.feedback.enabled is not False,
        )
        notes += filter(None, [instability(settings, response, 48000, settings.output.volume_db, cancelled=cancelled)])
    result = _with_speech(settings, speech_file, plot, as_json) if speech else _with_tones(settings, plot, as_json)
    if as_json:
        print(json.dumps(result | {"notes": notes}))
    for note in notes:
        say(note)


def _with_tones(config: "Config", plot: Path | None, quiet: bool) -> dict[str, object]:
    from hearproc.evaluation.tone_check import FREQUENCIES_HZ, LEVELS, verify

    result = verify(config)
    if plot:
        from hearproc.evaluation.plots import fitting_gains, save_figure

        save_figure(fitting_gains(result), plot)
    rows = [
        (
            name,
            frequency,
            *(f"{result.prescribed_db[ear, row, i]:.1f} / {result.measured_db[ear, row, i]:4.1f}" for row in range(3)),
            f"{result.distortion_db[ear, :, i].max():.0f}",
        )
        for ear, name in enumerate(_EARS)
        for i, frequency in enumerate(FREQUENCIES_HZ)
    ]
    if not quiet:
        print_table(("ear", "Hz", *(f"tone at {level}" for level in LEVELS), "distortion (dB)"), rows)
        print("Gains in dB for tones at those levels in dB SPL, prescribed / measured.")
        print("The MPO and the limiter lower what would pass them. Speech has less in each band, so compression")
        print("gives it more gain: --speech and the control panel show that.")
        if config.fitting.lowering:
            print("Frequency lowering was off for these tones. --speech shows it.")
    tables = {name: (values.round(2) + 0.0).tolist() for name, values in result._asdict().items()}
    return {"ears": _EARS, "levels_db_spl": LEVELS, "frequencies_hz": FREQUENCIES_HZ} | tables


def _with_speech(config: "Config", path: Path | None, plot: Path | None, quiet: bool) -> dict[str, object]:
    from hearproc.evaluation.sii import SII_HZ
    from hearproc.evaluation.speech_map import as_json, built_in_speech, speech_map, users_speech
    from hearproc.evaluation.tone_check import LEVELS

    result = speech_map(config, users_speech(path) if path else built_in_speech())
    if plot:
        from hearproc.evaluation.plots import save_figure, speech_maps

        save_figure(speech_maps(result), plot)
    for ear, name in enumerate(() if quiet else _EARS):
        rows = [
            (
                f"{frequency:g}",
                *("" if x is None else f"{x[ear, i]:.0f}" for x in (result.thresholds_db_spl, result.mpo_db_spl)),
                *(
                    f"{result.targets_db_spl[at]:.0f}/{result.aided_db_spl[at]:.0f} "
                    f"({result.valleys_db_spl[at]:.0f}-{result.peaks_db_spl[at]:.0f})"
                    for at in ((ear, row, i) for row in range(len(LEVELS)))
                ),
            )
            for i, frequency in enumerate(SII_HZ)
        ]
        print(f"The {name} ear, in dB SPL at the eardrum: target/measured (30th-99th percentile)")
        print_table(("Hz", "threshold", "MPO", *(f"speech at {level}" for level in LEVELS)), rows, ())
        if result.sii_aided is None or result.sii_unaided is None:
            print("The thresholds and the SII need an audiogram: give --listener.\n")
        else:
            pairs = zip(LEVELS, result.sii_unaided[ear], result.sii_aided[ear], strict=True)
            print(
                "SII unaided / aided: " + ", ".join("{1:.2f} / {2:.2f} at {0}".format(*each) for each in pairs) + "\n"
            )
    return as_json(result)
