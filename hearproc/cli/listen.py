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


def listen(
    folder: Annotated[Path, Argument(metavar="OUT_DIR", help="One listener's folder. A test that is there goes on.")],
    config: Annotated[
        options.Texts, Option(metavar="PRESET|FILE", help="A condition; repeat it. With none, default and unprocessed.")
    ] = None,
    web: options.Web = "0",
    sets: options.Sets = None,
    listener: options.Listener = None,
    noise: Annotated[str | None, Option(metavar="steady|talkers", help="Steady noise, or competing talkers.")] = None,
    lists: Annotated[int | None, Option(metavar="N", help="For each condition; 2 unless given.")] = None,
    seed: Annotated[
        int | None, Option(help="Gives the order and the triplets. Else, the count of tests beside it.")
    ] = None,
    level: Annotated[float | None, Option(metavar="DB_SPL", help="At the microphones; 65 unless given.")] = None,
    digits: Annotated[Path | None, Option(metavar="DIR", help="Your own 0.wav to 9.wav, in any language.")] = None,
    keep_levels: Annotated[bool, Option("--keep-levels", help="Your digits are equally intelligible already.")] = False,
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
    """Measure a listener's speech reception threshold with each config, by digits in noise, in the browser."""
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
        }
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


def _design(folder: Path, given: dict[str, Any]) -> "Design":
    from hearproc.cli.consent import announce_stages
    from hearproc.listening.design import Design
    from hearproc.listening.store import is_test, read_design
    from hearproc.settings.validation import validate

    if not is_test(folder):
        beside = sum(map(is_test, folder.resolve().parent.glob("*/")))
        usual = {"seed": beside, "conditions": given.get("conditions") or _conditions(_USUAL, None, None)}
        return validate(Design, usual | given, "The listening test")
    stored = read_design(folder)[0]
    asked = validate(Design, dict(stored) | given, "The listening test")
    if changed := [key for key, value in stored if getattr(asked, key) != value]:
        raise HearprocError(
            f"{folder} holds a test with other {', '.join(changed)}. To go on with it, give the folder and --web "
            "alone. For a new test, name another folder."
        )
    stages = {stage.source for config in stored.conditions.values() for stage in config.stages}
    announce_stages(folder, sorted(stages), trusted="conditions" in given)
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
        if not design.digits:
            say(SYNTHETIC)
        serve_test(server, session)
        announce_pages(server.access, {LISTENER: "/"})
        said = ""
        while not signals:
            state = session.state()
            line = {
                "test": f"List {state['list']} of {state['lists']}.",
                "practice": "The checks are passed. Practising.",
                "finished": f"Finished. The results are in {folder}. Press Ctrl-C to stop.",
            }.get(state["phase"], "Press Ctrl-C to stop at any time.")
            if line != said:
                say(said := line)
            time.sleep(0.1)
    return session.finished


def _print_results(folder: Path) -> None:
    from hearproc.listening.results import PAGE, write_results

    results = write_results(folder)
    named = results.srts | {f"{a} less {b}": each for (a, b), each in results.differences.items()}
    rows = [
        (name, f"{x.mean_db:+.1f}", f"{x.low_db:+.1f} to {x.high_db:+.1f}", x.listeners) for name, x in named.items()
    ]
    print_table(("SRT", "dB", "95% confidence interval", "listeners"), rows)
    say(f"Wrote {folder / PAGE}, srts.csv and trials.csv.")
