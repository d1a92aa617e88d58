"""A frame's adaptation, in shares that even the load out."""

from hearproc.dsp.feedback.adaptation import PATIENCE, RECENT_S, Adaptation
from hearproc.dsp.feedback.canceller import NOT_FOUND, SHARES, Canceller
from hearproc.dsp.feedback.correlation import follow_correlation, hear_cleaned
from hearproc.dsp.feedback.howl import DIP_S, HowlGuard
from hearproc.dsp.feedback.loop_gain import follow_gain, measure_loop, rings
from hearproc.dsp.feedback.search import place_taps, search_delays
from hearproc.dsp.feedback.signs import clips, is_shrill, suspect_howl
from hearproc.dsp.feedback.taps import adapt_taps, let_go, raise_uncertainty
from hearproc.dsp.machine.compiler import section

_HOWL_UNCERTAINTY = 3.0  # a squared loop gain


@section
def adapt_canceller(state: Adaptation, canceller: Canceller, guard: HowlGuard, limited: float, now: int) -> None:
    """One share of a frame's work, before sample `now`. `limited` is as for `watch_for_howl`."""
    frame, share = divmod(now // canceller.share, SHARES)
    end, found = now - share * canceller.share, canceller.delay != NOT_FOUND
    if share == 0:
        hear_cleaned(state, canceller, end)
        suspect_howl(state, guard, found, limited, clips(canceller, end), is_shrill(state, canceller))
        if found and not frame & 3:
            let_go(state, canceller.taps)
    elif share == 1:  # one frame cannot reach over all delays, so they take turns
        search_delays(state, canceller, end, frame & 1)
        follow_gain(state, guard.reduction_db > 0)
        place_taps(state, canceller, guard.wary_s > 0 and (guard.echo_s > 0 or not found))
    elif share == 2:
        if state.place != NOT_FOUND:
            rate = state.step_s / RECENT_S
            follow_correlation(state, canceller, end, state.place, state.residual, 0, len(state.residual), rate)
    elif found:
        measure_loop(state, guard.dip_s > 0)
        raise_uncertainty(state, _HOWL_UNCERTAINTY if guard.dip_s == DIP_S else 0.0)
        adapt_taps(state, canceller.taps, guard.wary_s > 0)
    else:
        search_delays(state, canceller, end, 2 + (frame & 1))
        if state.streak == PATIENCE:
            measure_loop(state, False)
            canceller.delay = state.place if rings(state, canceller) else NOT_FOUND
