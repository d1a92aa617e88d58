import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import print_table, say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.listening.design import Design
    from hearproc.settings.config import Config

_USUAL = ["default", "unprocessed"]
_LAYOUT = {
    "babble": "--babble",
    "noise": "--noise",
    "t60_s": "--t60",
    "sofa": "--sofa",
    "receivers": "--receiver",
    "target_response": "--target-response",
    "noise_responses": "--noise-response",
}


def listen(
    folder: Annotated[Path, Argument(metavar="OUT_DIR", help="One listener's folder. A test that is there goes on.")],
    config: Annotated[
        options.Texts, Option(metavar="PRESET|FILE", help="A condition; repeat it. With none, default and unprocessed.")
    ] = None,
    web: options.Web = "0",
    sets: options.Sets = None,
    listener: options.Listener = None,
    test: Annotated[
        str | None,
        Option(metavar="digits|matrix|preference", help="Digits or sentences in noise, or paired comparisons."),
    ] = None,
    scene: Annotated[
        str | None, Option(metavar="FILE", help="A scene of `simulate`, for where the talker and the noise are.")
    ] = None,
    words: Annotated[Path | None, Option(metavar="DIR", help="Your own matrix: 1_Anna.wav to 5_tickets.wav.")] = None,
    clips: Annotated[Path | None, Option(metavar="DIR", help="The sounds of a preference test.")] = None,
    noise: Annotated[str | None, Option(metavar="steady|talkers", help="Steady noise, or competing talkers.")] = None,
    lists: Annotated[int | None, Option(metavar="N", help="For each condition; 2 unless given.")] = None,
    seed: Annotated[
        int | None, Option(help="Gives the order and the items. Else, the lowest that is free beside it.")
    ] = None,
    level: Annotated[float | None, Option(metavar="DB_SPL", help="At the microphones; 65 unless given.")] = None,
    digits: Annotated[Path | None, Option(metavar="DIR", help="Your own 0.wav to 9.wav, in any language.")] = None,
    keep_levels: Annotated[bool, Option("--keep-levels", help="Your words are equally intelligible already.")] = False,
    babble: Annotated[list[Path] | None, Option(metavar="FILE", help="Speech for the competing talkers.")] = None,
    t60: Annotated[float | None, Option(metavar="S", help="The room's reverberation time; 0.35 unless given.")] = None,
    sofa: Annotated[Path | None, Option(metavar="FILE", help="Measured responses, in place of the room.")] = None,
    receiver: Annotated[
        list[int] | None, Option(metavar="N", help="The responses' channels, in order. Repeat it.")
    ] = None,
    target_response: Annotated[Path | None, Option(metavar="FILE", help="An impulse response from ahead.")] = None,
    noise_response: Annotated[list[Path] | None, Option(metavar="FILE", help="One for a noise. Repeat it.")] = None,
    results: Annotated[
        bool, Option("--results", help="Only write the results, of this test or of all the tests in this folder.")
    ] = False,
) -> None:
    """Measure a listener's speech reception threshold with each config, or which they prefer, in the browser."""
    if not results:
        given: dict[str, Any] = {
            "conditions": _conditions(config or _USUAL, sets, listener) if config or sets or listener else None,
            "seed": seed,
            "lists": lists,
            "noise": noise or ("talkers" if babble else None),
            "level_db_spl": level,
            "digits": digits and os.path.abspath(digits),
            "keep_levels": keep_levels or None,
            "babble": babble and [os.path.abspath(path) for path in babble],
            "t60_s": t60,
            "sofa": sofa and os.path.abspath(sofa),
            "receivers": receiver or None,
            "target_response": target_response and os.path.abspath(target_response),
            "noise_responses": noise_response and [os.path.abspath(path) for path in noise_response],
            "test": test or ("matrix" if words else "preference" if clips else None),
            "words": words and os.path.abspath(words),
            "clips": clips and os.path.abspath(clips),
        }
        given |= _scene(scene, given) if scene else {}
        if not _run(folder, _design(folder, {key: x for key, x in given.items() if x not in (None, [])}), web or "0"):
            return say(f"Stopped. Every answer is kept, and `hearproc listen {folder}` goes on from there.")
    return _print_results(folder)


def _conditions(sources: list[str], sets: options.Texts, listener: str | None) -> dict[str, "Config"]:
    """A preset takes the fitting and the levels of the first file, as a live run's programs do."""
    from hearproc.settings.presets import WEARERS_KEYS, preset_names, revise
    from hearproc.settings.sharing import check_one_interface, warn_of_shared_limits

    if len(set(sources)) < len(sources):
        raise HearprocError("A --config is given twice. To repeat a condition, use --lists.")
    configs = {source: options.config_of(source, sets, listener) for source in sources}
    files = [source for source in sources if source not in preset_names()]
    shared = configs[files[0]].model_dump(include=WEARERS_KEYS) if files else {}
    stems = [Path(source).stem for source in sources]
    conditions = {
        stem if stems.count(stem) == 1 else source: config if source in files else revise(config, shared)
        for stem, (source, config) in zip(stems, configs.items(), strict=True)
    }
    check_one_interface(conditions, "condition")
    warn_of_shared_limits(conditions, "condition")
    return conditions


def _scene(source: str, given: dict[str, Any]) -> dict[str, Any]:
    from hearproc.evaluation.simulation.render import read_description

    if clash := [flag for key, flag in _LAYOUT.items() if given[key] not in (None, [])]:
        raise HearprocError(
            f"--scene lays the whole test out, so it takes no {clash[0]}. Put that in the scene's file."
        )
    description, base = read_description(source)
    names_files = description.sounds() or description.sofa or description.responses()
    return {"scene": description, "scene_folder": os.path.abspath(base) if names_files else ""}


def _new_design(folder: Path, given: dict[str, Any]) -> "Design":
    from hearproc.evaluation.simulation.speech import rate_for
    from hearproc.listening.design import Design
    from hearproc.listening.study import place_among
    from hearproc.listening.words import sounds_in
    from hearproc.settings.validation import validate

    given = given | {"conditions": given.get("conditions") or _conditions(_USUAL, None, None)}
    place = place_among(folder, list(given["conditions"]))
    design = validate(
        Design, {"seed": place.seed, "rotation": place.rotation, "trims_noise": True} | given, "The listening test"
    )
    files = [Path(design.scene_folder, x) for x in (design.scene.sounds() if design.scene else design.babble)]
    files += sounds_in(Path(material), "the test's sounds") if (material := design.material()) else []
    say("\n".join(place.remarks))
    return design.model_copy(update={"sample_rate": (design.scene and design.scene.sample_rate) or rate_for(files)})


def _design(folder: Path, given: dict[str, Any]) -> "Design":
    from hearproc.cli.consent import announce_stages
    from hearproc.listening.design import Design
    from hearproc.listening.store import is_test, read_design
    from hearproc.settings.validation import validate

    if not is_test(folder):
        return _new_design(folder, given)
    stored = read_design(folder)[0]
    same = given.get("conditions", stored.conditions) == stored.conditions
    asked = validate(Design, dict(stored) | given | ({} if same else {"rotation": ()}), "The listening test")
    if changed := [key for key, value in stored if key != "rotation" and getattr(asked, key) != value]:
        raise HearprocError(
            f"{folder} holds a test with other {', '.join(changed)}. To go on with it, give the folder and --web "
            "alone. For a new test, name another folder."
        )
    stages = {stage.source for config in stored.conditions.values() for stage in config.stages}
    announce_stages(folder, sorted(stages), trusted="conditions" in given)
    say(f"Going on with the test in {folder}.")
    return stored


def _run(folder: Path, design: "Design", web: str) -> bool:
    """Returns whether the test has been finished."""
    from hearproc.cli.console.loop import stop_requests
    from hearproc.cli.links import announce_pages
    from hearproc.listening.results_page import SYNTHETIC
    from hearproc.listening.session import Session
    from hearproc.web.listening_view import LISTENER, serve_test
    from hearproc.web.server import WebServer

    with WebServer(web, [LISTENER]) as server, Session(folder, design) as session, stop_requests() as signals:
        if not design.material():
            say(SYNTHETIC)
        serve_test(server, session)
        announce_pages(server.access, {LISTENER: "/"})
        said = ""
        while not signals:
            state = session.state()
            line = {
                "test": f"List {state['list']} of {state['lists']}.",
                "practice": "Practising.",
                "finished": f"Finished. The results are in {folder}. Press Ctrl-C to stop.",
            }.get(state["phase"], "Press Ctrl-C to stop at any time.")
            if state["last_volume_db"] not in (None, state["volume_db"]) and state["phase"] not in (
                "level",
                "finished",
            ):
                line += (
                    f" The level is {state['volume_db']:+g} dB, and was {state['last_volume_db']:+g} before the break."
                )
            line = state["trouble"] or line
            if line != said:
                say(said := line)
            time.sleep(0.1)
    return session.finished


def _print_results(folder: Path) -> None:
    from hearproc.listening.results import PAGE, write_results

    results = write_results(folder)
    name, unit, digits = results.measure()
    named = results.means | {f"{a} less {b}": each for (a, b), each in results.differences.items()}
    rows = [(label, f"{x.mean:+.{digits}f}", x.interval(digits), x.units) for label, x in named.items()]
    if results.verdict:
        print(results.verdict, end="\n\n")
    print_table((name, unit, "95% confidence interval", "listeners"), rows)
    say(f"Wrote {folder / PAGE}, {'scores' if results.test == 'preference' else 'srts'}.csv and trials.csv.")
