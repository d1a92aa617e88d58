"""What the commands that score have in common: their options, and their tables."""

import json
import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from hearproc.cli.messages import print_table, progress_bar, say, say_once
from hearproc.engine.atomic import check_writable
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.evaluation.rows import Row

Csv = Annotated[Path | None, Option("--csv", metavar="FILE.csv", help="Write a row for each output.")]
Listener = Annotated[str | None, Option(metavar="FILE[:ID]", help="An audiogram, for HASPI and HASQI.")]
NoMbstoi = Annotated[bool, Option("--no-mbstoi", help="Leave MBSTOI out, which is slow.")]

_SHOWN = "stoi", "mbstoi", "haspi", "hasqi", "si_sdr", "level_db", "delay_ms"
_ON_REQUEST, _UNRANKED = ("pesq", "fwssnr", "fwssnr_raw", "srr"), ("level_db", "delay_ms")


class View(NamedTuple):
    measures: tuple[str, ...] = _SHOWN
    varied: Sequence[str] = ()  # the keys that tell one system's rows apart
    figure: Path | None = None
    differences: bool = False  # whether the systems are compared


def wants_mbstoi(no_mbstoi: bool, listener: str | None) -> bool:
    from hearproc.evaluation.clarity import INSTALL_HINT, available

    if (no_mbstoi and not listener) or available():
        return not no_mbstoi
    if listener:
        raise HearprocError(INSTALL_HINT)
    say(INSTALL_HINT)
    return False


def check_csv(path: Path | None, listener: str | None) -> None:
    if path and path.suffix.lower() != ".csv":
        raise HearprocError(f"Cannot write {path}: the name must end in .csv.")
    if path and listener and path.resolve() == Path(listener).resolve():
        raise HearprocError(f"The scores {path} would overwrite the audiogram. Choose another name.")
    if path:
        check_writable(path)


def say_thresholds(listener: str | None, outputs: Iterable[Path | None]) -> None:
    """Of each listener whom the outputs are scored for. One who cannot be read fails later, in their own rows."""
    from hearproc.evaluation.comparison import audiogram_for
    from hearproc.settings.audiogram import describe

    for output in outputs:
        with suppress(HearprocError):
            if audiogram := audiogram_for(listener, output):
                say_once(describe(audiogram))


def print_scores(systems: Mapping[str, dict[str, float]]) -> None:
    from hearproc.evaluation.wording import score_table, verdict

    table, wide = score_table(systems), shutil.get_terminal_size().columns >= 90 + 16 * len(systems)
    header, *rows = table if wide else ((key, *values) for key, _, *values in table)
    print_table(header, rows, text_columns=(0, 1) if wide else (0,))
    for name, scores in systems.items():
        print("\n" + textwrap.fill(f"{name}: {verdict(scores)}", 79))


def chosen_measures(names: list[str] | None) -> tuple[str, ...]:
    if wrong := [name for name in names or () if name not in (*_SHOWN, *_ON_REQUEST)]:
        raise HearprocError(f"--measure {wrong[0]} is none of {', '.join((*_SHOWN, *_ON_REQUEST))}.")
    return tuple(dict.fromkeys(names or _SHOWN))


def finish_table(
    results: Iterable[tuple[int, Sequence["Row"]]], count: int, csv: Path | None, as_json: bool, view: View
) -> None:
    """`results` gives `count` numbered sets of rows, in any order. They are kept, even if the run is cut short."""
    from hearproc.evaluation.rows import write_csv

    done: dict[int, Sequence[Row]] = {}
    try:
        with progress_bar("Scoring") as progress:
            for number, more in results:
                done[number] = more
                progress(len(done) / count)
    finally:
        rows = [row for number in sorted(done) for row in done[number]]
        if csv and rows:
            write_csv(csv, rows)
    print(json.dumps(rows)) if as_json else _print_rows(rows, view)
    if view.differences:
        _report_differences(rows, view, view.figure or (csv and csv.with_name(f"{csv.stem}-differences.png")), as_json)
    for row in rows:
        if row["gaps"]:
            say(f"{row['scene']}, {row['system']}: {row['gaps']}")
    if failed := [row for row in rows if row["error"]]:
        for row in failed:
            say(f"Failed: {row['scene']}, {row['system']}: {row['error']}")
        raise HearprocError(f"{len(failed)} of {len(rows)} outputs could not be scored.")


def _print_rows(rows: Sequence["Row"], view: View) -> None:
    """A mean covers only the scenes where every system has that measure, so that they can be compared."""
    from hearproc.evaluation.sweep import label_of
    from hearproc.evaluation.wording import formatted

    several = len({row.get("listener") for row in rows}) > 1
    named: list[Row] = [row | {"system": label_of(row, [*view.varied, *["listener"] * several])} for row in rows]
    scored, incomplete = [row for row in named if not row["error"]], {row["scene"] for row in rows if row["error"]}
    keys = [key for key in view.measures if any(key in row for row in scored)]
    lacking = {key: {row["scene"] for row in scored if row.get(key) is None} for key in keys}
    lines = [(row["scene"], row["system"], *(formatted(key, row.get(key)) for key in keys)) for row in scored]
    for system in dict.fromkeys(row["system"] for row in scored):
        if len(own := [row for row in scored if row["system"] == system and row["scene"] not in incomplete]) > 1:
            values = ([row[key] for row in own if row["scene"] not in lacking[key]] for key in keys)
            means = (
                formatted(key, sum(each) / len(each) if each else None) for key, each in zip(keys, values, strict=True)
            )
            lines.append((f"mean of {len(own)}", system, *means))
    if lines:
        print_table(("scene", "system", *keys), lines, text_columns=(0, 1))
        print("Each measure is the gain over the front microphones. level_db is the talker's level.")


def _report_differences(rows: Sequence["Row"], view: View, figure: Path | None, quiet: bool) -> None:
    from hearproc.evaluation.plots import differences_figure, save_figure
    from hearproc.evaluation.statistics import verdict
    from hearproc.evaluation.sweep import paired_differences
    from hearproc.evaluation.wording import decimals

    found = {key: paired_differences(rows, view.varied, key) for key in view.measures if key not in _UNRANKED}
    if not (found := {key: each for key, each in found.items() if each}):
        return
    if figure:
        save_figure(differences_figure(found), figure)
        say(f"Drew the differences in {figure}.")
    if not quiet and len({row["scene"] for row in rows}) > 1:
        lines = [
            (name, key, f"{x.mean:+.{decimals(key)}f}", x.interval(decimals(key)), x.p_text(), x.units)
            for key, each in found.items()
            for (name, _), x in each.items()
        ]
        lead, differences = next(iter(found.items()))
        print(f"\nDifferences from {next(iter(differences))[1]}:")
        print_table(("system", "measure", "mean", "95% interval", "p (Holm)", "n"), lines, text_columns=(0, 1))
        print(textwrap.fill(f"By {lead}: {verdict(differences, 'scene')}", 79, break_on_hyphens=False))
