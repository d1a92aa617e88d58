"""Stepping the volume control up no faster and no further than the level guard lets it be heard."""

from hearproc.dsp.path.level_guard import BURST_DB, HEADROOM_DB, RATE_DB_PER_S, STEP_DB


class VolumeGuard:
    def __init__(self, starting_db: float) -> None:
        self.limit_db = starting_db + HEADROOM_DB
        self._credit_db, self._time_s = BURST_DB, 0.0

    def allowed(self, now_db: float, wanted_db: float, time_s: float, *, muted: bool) -> float:
        """How far towards `wanted_db` it may go. It may always fall, and never rises while nobody can hear it."""
        self._credit_db = min(self._credit_db + RATE_DB_PER_S * (time_s - self._time_s), BURST_DB)
        self._time_s = time_s
        if wanted_db <= now_db:
            return wanted_db
        rise_db = 0 if muted else max(min(wanted_db - now_db, self.limit_db - now_db, self._credit_db // 1), 0)
        self._credit_db -= rise_db
        return now_db + rise_db

    def permit_more(self, now_db: float) -> None:
        """The deliberate step. It counts from the volume in force, so repeating it adds nothing."""
        self.limit_db = max(self.limit_db, now_db + STEP_DB)
