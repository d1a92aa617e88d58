"""All that sounds in a random scene besides its talkers, who are at unit level."""

from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.signal import butter, lfilter, oaconvolve

from hearproc.dsp import RATE
from hearproc.evaluation.simulation.conversation import spoken_within
from hearproc.evaluation.simulation.motion import STEP_DEG, YAW_RATE, Space, hear
from hearproc.training.plans import LENGTH, SECONDS, Plan
from hearproc.training.sounds import Sounds
from hearproc.training.synthesis import Random, drift, log_uniform, siren

_BLOCK = 1024  # as long as the room's early responses
_TAILS = 4
_LOW_CUT = butter(2, 250, "high", fs=RATE)


def level_of(sound: np.ndarray, spans_s: list[tuple[float, float]] | None = None) -> float:
    share = sum(end - start for start, end in spans_s or [(0, SECONDS)]) / SECONDS
    return float(sound[:, :2].std() / np.sqrt(share)) + 1e-12


class Background:
    def __init__(self, sounds: Sounds, room: Space, plan: Plan, microphones: int, random: Random) -> None:
        self._sounds, self._room, self._plan, self._random = sounds, room, plan, random
        self.sound = np.zeros((LENGTH, microphones), np.float32)
        self.parts: dict[str, np.ndarray] = {}  # what the front microphones have of the kinds that are named

    def _add(
        self, heard: np.ndarray, level_db: float, part: str = "", span_s: tuple[float, float] = (0, SECONDS)
    ) -> None:
        """Half of the noises have their level without their bass, which many microphones hardly pass."""
        counted = (
            heard
            if part or self._random.random() < 0.5
            else lfilter(*_LOW_CUT, heard[:, :2], axis=0) + 0.2 * heard[:, :2]
        )
        heard = heard * np.float32(10 ** (level_db / 20) / level_of(counted, [span_s]))
        self.sound += heard
        if part:
            self.parts[part] = self.parts.get(part, 0) + heard[:, :2]

    def _placed(self, drys: list[np.ndarray], azimuths_deg: np.ndarray, distances_m: tuple[float, float]) -> np.ndarray:
        """Quicker than `hear` for many sources: the head turns block by block, and some share a tail."""
        yaw_deg = self._plan.yaw_deg[(np.arange(LENGTH // _BLOCK) * _BLOCK + _BLOCK // 2) * YAW_RATE // RATE]
        spectra = np.zeros((len(yaw_deg), self.sound.shape[1], _BLOCK + 1), np.complex64)
        for dry, azimuth_deg in zip(drys, azimuths_deg, strict=True):
            responses = self._room.by_bearing(azimuth_deg, self._random.uniform(*distances_m))
            used, which = np.unique(np.round((azimuth_deg - yaw_deg) / STEP_DEG) % len(responses), return_inverse=True)
            transfers = fft.rfft(responses[used.astype(int)].mT, 2 * _BLOCK)
            spectra += transfers[which] * fft.rfft(dry.reshape(-1, 1, _BLOCK), 2 * _BLOCK)
        blocks = fft.irfft(spectra)
        blocks[1:, :, :_BLOCK] += blocks[:-1, :, _BLOCK:]
        heard = blocks[..., :_BLOCK].mT.reshape(LENGTH, -1)
        for k in range(min(_TAILS, len(drys))):
            tail = self._room.tail(azimuths_deg[k], float(np.mean(distances_m))).astype(np.float32)
            heard += oaconvolve(np.sum(drys[k::_TAILS], axis=0)[None], tail.T, axes=1).T[:LENGTH]
        return heard

    def _around(self, drys: list[np.ndarray], nearest_m: float = 3) -> np.ndarray:
        """Those in front are no louder than the rest, or they would be partners."""
        places = (np.arange(len(drys)) + self._random.random(len(drys))) * 360 / len(drys)
        return self._placed(drys, places + self._random.uniform(0, 360), (nearest_m, 2 * nearest_m))

    def _babble(self) -> np.ndarray:
        voices = int(self._random.choice([1, 1, 2, 3]))
        count = self._random.integers(5, 9) + 4 * (voices == 1)
        return self._around([self._sounds.chatter(voices, self._random) for _ in range(count)])

    def _outdoors(self) -> np.ndarray:
        """One noise from all round, or several, which come and go."""
        random = self._random
        if random.random() < 0.25:
            dry = (self._sounds.recorded_noise if random.random() < 0.7 else self._sounds.steady_noise)(random)
            return self._around([np.roll(dry, random.integers(LENGTH)) for _ in range(5)])
        makers = self._sounds.recorded_noise, self._sounds.steady_noise, self._sounds.hum
        chances = [0.8, 0.05, 0.15] if random.random() < 0.5 else [0.1, 0.85, 0.05]  # the latter are like passing cars
        drys = [makers[random.choice(3, p=chances)](random) for _ in range(random.integers(1, 5))]
        swells = (random.uniform(0, 1.1) * drift(LENGTH, random.uniform(0.6, 1.8), random) for _ in drys)
        return self._around([dry * np.exp(swell) for dry, swell in zip(drys, swells, strict=True)], nearest_m=1.5)

    def _appliance(self, near_deg: float) -> np.ndarray:
        random, makers = self._random, (self._sounds.steady_noise, self._sounds.recorded_noise, self._sounds.hum)
        dry = makers[random.choice(3, p=[0.5, 0.4, 0.1])](random)
        azimuth = near_deg + random.normal(0, 15) if random.random() < 0.55 else random.uniform(0, 360)
        return np.add(*hear(self._room, dry, azimuth, random.uniform(1, 4), self._plan.yaw_deg))

    def _rumble(self) -> np.ndarray:
        low = butter(1, log_uniform(60, 600, self._random), fs=RATE)
        return self._around(list(lfilter(*low, self._random.standard_normal((6, LENGTH))).astype(np.float32)))

    def _music(self, azimuth_deg: float, span_s: tuple[float, float] = (0, SECONDS)) -> np.ndarray:
        """From one loudspeaker, or a pair."""
        dry = spoken_within(self._sounds.music(self._random), [span_s], LENGTH)
        places = azimuth_deg + np.array([[0.0], [-1.0, 1.0]][self._random.integers(2)]) * self._random.uniform(10, 35)
        return self._placed([dry] * len(places), places, (1, 4))

    def add_noise(self, *, hard: bool, cabin: bool, lone: bool) -> None:
        """What a conversation has to put up with."""
        random, partner_deg = self._random, self._plan.partners_deg[0]
        ranges = [(-2 if lone else -5, 7), (7, 20), (20, 45)]
        told = self._plan.marks.looks and self._plan.interferers  # in a quiet room, a look must part two talkers
        shares = [0.9, 0.1, 0] if hard else [0.35, 0.25, 0.4] if told else [0.6, 0.22, 0.18]
        level_db = -random.uniform(*ranges[random.choice(3, p=shares)])
        chances = [0.82, 0.07, 0.05, 0.06] if hard else [0.3, 0.45, 0.14, 0.11] if lone else [0.5, 0.2, 0.19, 0.11]
        kind = random.choice(4, p=chances)
        if random.random() < self._sounds.noise_share:  # from one place, or from all round
            self._add(self._around([self._sounds.users_noise(random) for _ in range(random.choice([1, 5]))]), level_db)
        elif cabin:
            self._add(self._rumble(), random.uniform(-3, 11))
        elif kind < 2:
            self._add(self._outdoors() if kind else self._babble(), level_db + 4 * (kind and lone))
        elif kind == 2:
            self._add(self._appliance(partner_deg), level_db)
        else:
            self._add(self._music(partner_deg + random.uniform(0, 360)), random.uniform(-12, 6), "music")
            if random.random() < 0.6:
                self._add(self._babble(), min(level_db, 0))
        start_s = self._plan.turns[0].start_s
        if start_s > 1 and not self._plan.marks.noise and random.random() < 0.15:  # music that ends before
            self._add(self._music(random.normal(0, 50), (0, start_s)), random.uniform(-15, 12), "music", (0, start_s))

    def add_surroundings(self, *, outdoors: bool) -> None:
        """What there is to hear when nobody talks."""
        random = self._random
        kind = random.choice(5, p=[0.06, 0.8, 0.14, 0, 0] if outdoors else [0.54, 0.22, 0.19, 0.03, 0.02])
        if kind:
            makers = self._outdoors, lambda: self._appliance(0), self._babble, self._rumble
            self._add(makers[kind - 1](), random.uniform(-8, 5))
            return
        cuts_s = [0, *[random.uniform(4, 10)] * (random.random() < 0.6), SECONDS]
        for span_s in pairwise(cuts_s):
            azimuth_deg = random.normal(0, 30) if random.random() < 0.5 else random.uniform(0, 360)
            self._add(self._music(azimuth_deg, span_s), random.normal(0, 2), "music", span_s)
        if random.random() < 0.3:
            self._add(self._outdoors(), random.uniform(-30, -8))

    def add_events(self, *, calm: bool, sirens: bool) -> None:
        """Warnings, wind and clatter, each in some scenes. `sirens` adds more of those, the hardest to tell."""
        random, rarity = self._random, 0.35 if calm else 1
        if random.random() < (0.36 if sirens else 0.22) * rarity:
            start_s = random.choice([0, random.uniform(1, 4)], p=[0.1, 0.9])
            while start_s < SECONDS - 1:
                end_s = min(start_s + log_uniform(1, random.choice([3.5, 3.5, 10]), random), SECONDS)
                length = round((end_s - start_s) * RATE)
                dry = (siren if sirens and random.random() < 0.5 else self._sounds.warning)(length, random)
                dry, place = spoken_within(dry, [(start_s, end_s)], LENGTH), random.uniform(0, 360, 1)
                self._add(self._placed([dry], place, (1, 6)), random.uniform(-5, 12), "warning", (start_s, end_s))
                start_s = end_s + random.uniform(1, 4)
        if random.random() < 0.14 * rarity:
            self._add(self._sounds.wind(self.sound.shape[1], random), random.uniform(-3, 20), "wind")
        if random.random() < 0.17 * rarity:
            drys = [self._sounds.clatter(random) for _ in range(random.integers(1, 4))]
            places = random.uniform(-1, 1, len(drys)) * random.choice([90, 180])
            self._add(self._placed(drys, places, (0.4, 2)), random.uniform(-8, 7), "clatter")
