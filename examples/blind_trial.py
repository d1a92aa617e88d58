"""A blinded trial of three conditions: python blind_trial.py FOLDER [DEVICE [SOUND]]

With a sound, that is heard in place of the microphones. `hearproc process FOLDER replay.wav` replays the trial.
"""

import json
import sys
from pathlib import Path

import hearproc

folder, device, sound = Path(sys.argv[1]), *[*sys.argv[2:], None, None][:2]
config = hearproc.load_config("default", {"output.match_loudness": True, "output.volume_db": -10})
controls = {"cardioid": "cardioid", "unprocessed": "unprocessed"}
ratings = {}

with hearproc.Live(config, device, sound, controls, record=folder, blind=True) as live:
    live.wait(2)  # every program adapts, and its loudness is measured
    for label in live.programs:  # a, b and c, dealt out at random
        live.set("program", label)
        live.wait(1)
        ratings[label] = input(f"How clear is {label}, from 1 to 5? ")

# The key calls the first config "a", and the others by the names that they were given.
key = json.loads((folder / "key.json").read_text())
results = {"default" if key[label] == "a" else key[label]: rating for label, rating in ratings.items()}
(folder / "ratings.json").write_text(json.dumps(results))
print(f"\n{results}, with {live.status()['xruns']} xruns")
