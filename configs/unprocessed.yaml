# The front microphones, at the delay of `default`: a control for it.
beamformer:
  mode: "off"
