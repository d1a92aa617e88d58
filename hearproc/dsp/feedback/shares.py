"""A frame's adaptation, in shares that even the load out."""

from hearproc.dsp.feedback.adaptation import PATIENCE, RECENT_S, Adaptation
from hearproc.dsp.feedback.canceller import NOT_FOUND, SHARES, Canceller
from hearproc.dsp.feedback.correlation import follow_correlation, hear_cleaned, hear_played
from hearproc.dsp.feedback.howl import DIP_S, HowlGuard
from hearproc.dsp.feedback.loop_gain import follow_gain, measure_loop, rings
from hearproc.dsp.feedback.search import hear_delays, place_taps, search_delays
from hearproc.dsp.feedback.signs import clips, is_shrill, suspect_howl
from hearproc.dsp.feedback.taps import adapt_taps, let_go, raise_uncertainty
from hearproc.dsp.machine.compiler import section

_HOWL_UNCERTAINTY = 3.0  # a squared loop gain


@section
def adapt_canceller(state: Adaptation, canceller: Canceller, guard: HowlGuard, limited: float, now: int) -> None:
    """One share of a frame's work, before sample `now`. `limited` is as for `watch_for_howl`."""
    frame, share = divmod(now // canceller.share, SHARES)
    end, found, placed = now - share * canceller.share, canceller.delay != NOT_FOUND, state.place != NOT_FOUND
    quarter = frame & 1  # one frame cannot reach over all delays, so they take turns
    if share == 0:
        hear_cleaned(state, canceller, end)
        suspect_howl(state, guard, found, limited, clips(canceller, end), is_shrill(state, canceller))
    elif share == 1 and found and not frame & 3:
        let_go(state, canceller.taps)
    elif share == 2:
        hear_delays(state, canceller, end, quarter)
    elif share == 3:
        search_delays(state, quarter)
        follow_gain(state, guard.reduction_db > 0)
        place_taps(state, canceller, guard.wary_s > 0 and (guard.echo_s > 0 or not found))
    elif share == 4 and placed:
        hear_played(state, canceller, end, state.place, len(state.residual))
    elif share == 5 and placed:
        follow_correlation(state, state.residual, 0, len(state.residual), state.step_s / RECENT_S)
    elif share == 6 and found:
        measure_loop(state, guard.dip_s > 0)
        raise_uncertainty(state, _HOWL_UNCERTAINTY if guard.dip_s == DIP_S else 0.0)
    elif share == 7 and found:
        adapt_taps(state, canceller.taps, guard.wary_s > 0)
    elif share == 6:
        hear_delays(state, canceller, end, 2 + quarter)
    elif share == 7:
        search_delays(state, 2 + quarter)
        if state.streak == PATIENCE:
            measure_loop(state, False)
            canceller.delay = state.place if rings(state, canceller) else NOT_FOUND
