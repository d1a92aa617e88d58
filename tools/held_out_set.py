"""Build 24 scenes with a still head and a target who jumps, in measured and simulated rooms. None is trained on.

Usage: held_out_set.py DATA OUT, where DATA holds `responses` and `crowd` (see docs/results.md).
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.description import Description
from hearproc.evaluation.simulation.render import render

SEEDS = range(36, 60)
FEWEST_VOICES = 12
MEASURED = (
    {azimuth: f"office_I_distcm_100_el_0_az_{azimuth}" for azimuth in range(-90, 91, 30)},
    {0: "cafeteria_1_A", -35: "cafeteria_1_B", -90: "cafeteria_1_C", 90: "cafeteria_1_D", -120: "cafeteria_2_B"},
    {115: "office_II_1_A", 35: "office_II_1_B", -8: "office_II_1_C", -98: "office_II_2_C"},
)


def describe(data: Path, number: int) -> Description:
    random = np.random.default_rng(number)
    room = MEASURED[number % 4] if number % 4 < len(MEASURED) else None
    azimuths = list(room or range(-150, 151, 15))
    crowd = sorted((data / "crowd").glob("*.flac"))
    voices = crowd[::3]
    speakers = [str(voices[i]) for i in random.permutation(len(voices))[:4]]

    def talker(index: int, azimuth: int, start: float, end: float) -> dict[str, Any]:
        place = {"response": f"responses/{room[azimuth]}.wav"} if room else {"distance_m": random.uniform(1, 2.2)}
        return {"active_s": (start, end), "azimuth_deg": azimuth, "speech": [speakers[index]], **place}

    count = (1, 0, 1, 2, 1)[number % 5]
    while True:
        first, second, *others = (int(azimuth) for azimuth in random.permutation(azimuths)[: 2 + count])
        apart = all(abs(target - other) >= 45 for target in (first, second) for other in others)
        if abs(first) <= 40 and (apart or (count == 2 and len(azimuths) < 6 and random.random() < 0.02)):
            break
    start = 1 + max(count, 1)
    return Description.model_validate({
        "duration_s": 24,
        "seed": number,
        "snr_db": (0, 5, -5, 10, 0, 15, 5)[number % 7],
        "sir_db": int(random.choice([0, 0, 5])),
        "room": {"size_m": (random.uniform(5, 9), random.uniform(4, 7), 2.8), "t60_s": random.uniform(0.25, 0.8)},
        "targets": [talker(0, first, start, 13), talker(1, second, 13, 24)],
        "interferers": [talker(2 + j, azimuth, 1 + j, 24) for j, azimuth in enumerate(others)],
        "babble": {"speech": [str(path) for path in crowd if str(path) not in speakers], "talkers": 20},
    })  # fmt: skip


def build(data: Path, out: Path, number: int) -> None:
    description = describe(data, number)
    if number % 4 < len(MEASURED):  # babble through the same head, from all round
        responses = tuple(str(path) for path in sorted((data / "responses").glob("anechoic_*.wav")))
        babble = description.babble.model_copy(update={"responses": responses, "talkers": len(responses)})
        description = description.model_copy(update={"babble": babble})
    render(description, out / f"{number:02}", data)


def check_data(data: Path) -> None:
    wanted = [f"responses/{name}.wav" for room in MEASURED for name in room.values()] + ["responses/anechoic_*.wav"]
    missing = [name for name in wanted if not any(data.glob(name))]
    if len(list(data.glob("crowd/*.flac"))) < FEWEST_VOICES:
        missing.insert(0, f"{FEWEST_VOICES} or more files of speech as crowd/*.flac")
    if missing:
        raise HearprocError(f"{data} lacks {', '.join(missing)}. The responses are measured ones, with four channels.")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    check_data(data := Path(sys.argv[1]))
    with ProcessPoolExecutor() as pool:
        for job in [pool.submit(build, data.resolve(), Path(sys.argv[2]), n) for n in SEEDS]:
            job.result()


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
