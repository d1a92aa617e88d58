import json
from pathlib import Path
from typing import Annotated

from typer import Option

from hearproc.cli import options
from hearproc.cli.messages import print_table


def fitting(
    listener: options.Listener = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the gains.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show the prescribed gain, and the gain measured with tones at 50, 65 and 80 dB SPL."""
    from hearproc.evaluation.fitting import FREQUENCIES_HZ, LEVELS, verify

    result = verify(options.config_of(config, sets, listener))
    if plot:
        from hearproc.evaluation.plots import fitting_gains, save_figure

        save_figure(fitting_gains(result), plot)
    if as_json:
        tables = {name: (values.round(2) + 0.0).tolist() for name, values in result._asdict().items()}
        print(
            json.dumps({"ears": ["left", "right"], "levels_db_spl": LEVELS, "frequencies_hz": FREQUENCIES_HZ} | tables)
        )
        return
    rows = [
        (
            name,
            frequency,
            *(f"{result.prescribed_db[ear, row, i]:.1f} / {result.measured_db[ear, row, i]:4.1f}" for row in range(3)),
            f"{result.distortion_db[ear, :, i].max():.0f}",
        )
        for ear, name in enumerate(("left", "right"))
        for i, frequency in enumerate(FREQUENCIES_HZ)
    ]
    print_table(("ear", "Hz", *(f"{level} dB SPL" for level in LEVELS), "distortion (dB)"), rows)
    print("Gains in dB, prescribed / measured. The limiter lowers what would pass the maximum output.")
