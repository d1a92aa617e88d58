# A fixed directional pair at each ear, as in a plain hearing aid, at the delay of `default`: a control for it.
beamformer:
  mode: cardioid
