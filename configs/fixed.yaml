# A fixed binaural superdirective beam that points ahead, at the delay of `default`: a control for it.
beamformer:
  mode: fixed
