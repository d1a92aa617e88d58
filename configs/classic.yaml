# Adaptive directional microphones and a binaural coherence filter, at the delay of `default`: the baseline to beat.
beamformer:
  mode: classic
