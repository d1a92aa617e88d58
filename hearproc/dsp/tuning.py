"""The constants of the guided beamformer. They are not settings; docs/results.md says how they were chosen."""

from typing import NamedTuple


class Tuning(NamedTuple):
    # How many frames of sound each class's head-model prior is worth.
    target_prior: float = 2.1
    sector_prior: float = 13.0
    diffuse_prior: float = 4.0
    # The diffuse and the uncorrelated part of a prior, relative to its direct sound.
    target_reverberance: float = 0.6
    sector_reverberance: float = 0.13
    target_error: float = 0.02
    sector_error: float = 0.015
    diffuse_error: float = 0.0016
    guard_deg: float = 55.0  # no sector this close to the target competes with it
    target_bias: float = 1.12  # in doubt, a sound counts as the target
    least_activity: float = 0.01
    broadband_share: float = 0.9  # of a class's activity; the rest comes from the neighbouring frequencies
    neighbourhood_hz: float = 150.0
    speech_corner_hz: float = 2500.0  # bins above it count less towards the broadband activity
    # Memories, as shares of the time constant.
    class_memory: float = 1.25
    target_memory: float = 0.65
    noise_memory: float = 0.2
    shrinkage: float = 0.003  # of the target's covariance towards the head model
    noise_loading: float = 0.0002
    filter_prior: float = 200.0  # frames; keeps the dereverberation gentle until it has heard enough
    weight_floor: float = 0.05  # of the input's power, in the sparse weight
    # The post-filter.
    smoothing_s: float = 0.017
    smoothing_hops: float = 3.0
    mask_exponent: float = 0.45
    wiener_exponent: float = 0.4
    boost: float = 1.2  # gains this close to 1 become 1
    transparency: float = 0.5  # where the target dominates, this share skips the spatial filter
    # Following a talker.
    whitening_diffuseness: float = 0.2
    least_excess: float = 4.0  # a bin counts as evidence once its power is this far over the marked sound's
    evidence_memory_s: float = 2.0
    evidence_drift: float = 0.03
    evidence_needed_s: float = 0.5
    activity_evidence: float = 2.0  # the weight of the mixture's own view of who talks
    # Restraint. Dominance is the target's activity, averaged with the sound's power as the weight.
    first_restraint: float = 0.5
    settling_s: float = 3.0  # until that is gone
    dominance_memory_s: float = 2.0
    company_dominance: float = 0.57  # below this, enhance fully
    lone_dominance: float = 0.77
    support_memory_s: float = 2.5
    support_needed: float = 0.45  # how far the look's votes must stand over the mean
    most_restraint: float = 0.9
