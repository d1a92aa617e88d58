# Hearing-aid delay (4 ms), with no calibration needed. Every other config starts from these values.
microphones:
  channels: [1, 2, 3, 4]
  trims_db: []
  inverted: []
  delays_ms: []
  head_radius_m: 0.0875
  front_azimuth_deg: 95
  spacing_m: 0.018
  sofa: null
  receivers: []
remote:
  channel: null
  mix: 1
  plain: false
feedback:
  enabled: null
stft:
  frame_samples: 512
  hop_samples: 32
  full_band: true
beamformer:
  mode: guided
  suppress: for-speech
  time_constant_s: 8
  p: 0.5
  filter_length: 16
  prediction_delay: 3
  tap_spacing_samples: 256
  update_every: 2
  decision_samples: 64
  interferer_gain_db: -26
  iterations: 1
postfilter:
  enabled: true
  floor_db: -16
  keep_directions: true
network:
  weights: null
  enabled: true
stages: []
fitting:
  rule: nal-r
  audiogram: null
  table: null
  outputs: null
  above: roll-off
  mpo: null
  lowering: null
  attack_s: 0.02
  release_s: 0.1
  expansion_floor_db_spl: 30
  link_ears: false
levels:
  input_db_spl: 100
  output_db_spl: 100
  max_output_db_spl: 100
  earphones: null
  microphones: null
  open_ear: average
output:
  channels: [1, 2]
  volume_db: 0
  ceiling_dbfs: -0.1
  match_loudness: false
  bass_db: 0
  treble_db: 0
  balance_db: 0
