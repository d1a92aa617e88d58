"""The network's sizes, which its compiled form, its trained form and a file of weights all share."""

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.machine.lanes import LANES

STEP_SAMPLES = 256  # between two runs of the deep part
FEATURES, DIRECTIONS, VERDICTS = 56, 24, 12
SPANS = 3  # the localiser's votes come counted over this many lengths of time
SCENES = "speech", "music", "warning", "wind"
CONDITIONS = "good", "astray", "dead", "clipped", "rubbed"  # of a remote microphone
# The judgements: each scene, and whether a conversation goes on and for how long it will.
CONVERSATION, HOLD, JUDGEMENTS = range(len(SCENES), len(SCENES) + 3)
# Those of a remote microphone: whether to listen to it, whether its wearer talks, and then each of its conditions.
TRUST, REMOTE_TALKS, CONDITION = range(3)
# Channels. A message goes to or from a band.
WIDTH, DEPTH, BAND_MEMORY, MESSAGE, MEMORY, SCENE_MEMORY, LINK_MEMORY = 32, 64, 32, LANES, 128, 64, 32
REGIONS = 4  # of the spectrum, each of which the scene's memory hears as one
# Each layer's inputs, outputs and rows of biases.
LAYERS = {
    "entry": (FEATURES, WIDTH, BANDS),
    "remote": (LANES, WIDTH, BANDS),
    "share": (WIDTH, WIDTH, 1),
    "join": (2 * WIDTH, WIDTH, BANDS),
    "refine": (WIDTH, WIDTH, 1),
    "exit": (WIDTH, VERDICTS, BANDS),
    "lift": (3 * WIDTH, DEPTH, BANDS),
    "split": (DEPTH, 2 * BAND_MEMORY + 2 * MESSAGE, 1),
    "survey": ((REGIONS + 1) * DEPTH + LANES, SCENE_MEMORY, 1),
    "scene_drive": (SCENE_MEMORY, 3 * SCENE_MEMORY, 1),
    "scene_recur": (SCENE_MEMORY, 3 * SCENE_MEMORY, 1),
    "classify": (SCENE_MEMORY, JUDGEMENTS, 1),
    "gather": (BANDS * MESSAGE + DEPTH + (1 + SPANS) * DIRECTIONS + SCENE_MEMORY, MEMORY, 1),
    "drive": (MEMORY, 3 * MEMORY, 1),
    "recur": (MEMORY, 3 * MEMORY, 1),
    "scatter": (MEMORY, BANDS * MESSAGE + DEPTH + DIRECTIONS + SPANS + JUDGEMENTS, 1),
    "merge": (DEPTH + BAND_MEMORY + 3 * MESSAGE, DEPTH, BANDS),
    "tell": (DEPTH, WIDTH, 1),
    "link_entry": (WIDTH + LANES, WIDTH, 1),
    "link_gather": (REGIONS * WIDTH + LANES, 2 * LINK_MEMORY, 1),
    "link_drive": (2 * LINK_MEMORY, 3 * LINK_MEMORY, 1),
    "link_recur": (LINK_MEMORY, 3 * LINK_MEMORY, 1),
    "link_exit": (LINK_MEMORY, CONDITION + len(CONDITIONS), 1),
    "link_tell": (LINK_MEMORY, WIDTH, 1),
}
IN_EACH_BAND = "entry", "remote", "join", "refine", "exit", "lift", "split", "merge", "tell", "link_entry"


def hops_in_step(hop: int) -> int:
    return max(STEP_SAMPLES // hop, 1)
