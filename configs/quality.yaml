# The best sound, at 32 ms of delay. Its long window holds more of the early reflections in one RTF.
stft:
  frame_samples: 1024
  hop_samples: 256
beamformer:
  update_every: 1
  prediction_delay: 4
