# Gode and Doclo's settings, with nothing added. It passes the front microphones until it is calibrated.
stft:
  frame_samples: 512
  hop_samples: 256
  full_band: false
beamformer:
  mode: calibrated
  time_constant_s: 0.45
  p: 0.5
  filter_length: 16
  prediction_delay: 3
  tap_spacing_samples: 256
  interferer_gain_db: -20
  iterations: 1
postfilter:
  enabled: false
