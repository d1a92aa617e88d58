"""The constants of the guided beamformer. They are not settings; docs/results.md says how they were chosen."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # How many frames of sound each class's head-model prior is worth.
    target_prior: float = 1.8
    sector_prior: float = 6.0
    diffuse_prior: float = 4.8
    # The diffuse and the uncorrelated part of a prior, relative to its direct sound.
    target_reverberance: float = 0.88
    sector_reverberance: float = 0.16
    target_error: float = 0.025
    sector_error: float = 0.016
    diffuse_error: float = 0.007
    guard_deg: float = 55.0  # no sector this close to the target competes with it
    target_bias: float = 1.06  # in doubt, a sound counts as the target
    prominence_penalty: float = 0.7  # the share of the diffuse class's likelihood that a prominent sound loses
    least_activity: float = 0.011
    speech_corner_hz: float = 1100.0  # bins above it count less towards the activity
    # Memories, as shares of the time constant.
    class_memory: float = 1.5
    target_memory: float = 0.6
    noise_memory: float = 0.37
    shrinkage: float = 0.008  # of the target's covariance towards the head model
    noise_loading: float = 0.00016
    filter_prior: float = 1000.0  # frames; keeps the dereverberation gentle until it has heard enough
    weight_floor: float = 0.05  # of the input's power, in the sparse weight
    # The post-filter.
    smoothing_s: float = 0.017
    smoothing_hops: float = 3.0
    mask_exponent: float = 0.45
    wiener_exponent: float = 0.4
    boost: float = 1.2  # gains this close to 1 become 1
    transparency: float = 0.5  # where the target dominates, this share skips the spatial filter
    # Following a talker.
    whitening_diffuseness: float = 0.18  # how much of the model's diffuse sound joins the marked covariance
    whitening_directness: float = 0.24  # and of its direct sound from each interferer's direction
    marked_width_deg: float = 20.0  # this close to an interferer, a direction gathers no evidence
    voting_corner_hz: float = 820.0  # bins above it count less
    least_excess: float = 9.0  # a bin counts as evidence once its power is this far over the marked sound's
    evidence_memory_s: float = 1.2
    evidence_drift: float = 0.032
    evidence_needed_s: float = 0.51
    activity_evidence: float = 1.4  # the weight of the mixture's own view of who talks
    # Restraint. Dominance is the target's activity, averaged with the sound's power as the weight.
    first_restraint: float = 0.5
    settling_s: float = 3.0  # until that is gone
    dominance_memory_s: float = 2.0
    company_dominance: float = 0.57  # below this, enhance fully
    lone_dominance: float = 0.77
    support_memory_s: float = 5.2
    support_needed: float = 0.93  # how far the look's votes must stand over the mean
    support_after_jump: float = 0.6  # the share that is kept, so that a restless look loses its support
    most_restraint: float = 0.9
