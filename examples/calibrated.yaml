# The shape of a calibrated config. The numbers are made up: measure your own, as docs/calibration.md says.
levels:
  input_db_spl: 108
  output_db_spl: 118
  max_output_db_spl: 112
  earphones:
    frequencies_hz: [125, 250, 500, 1000, 2000, 3000, 4000, 6000, 8000]
    left_db: [1, 1, 0, 0, 4, 8, 6, 4, 0]
    right_db: [0, 1, 0, 0, 5, 8, 5, 3, -1]
fitting:
  mpo:
    frequencies_hz: [250, 1000, 4000]
    left_db_spl: [100, 102, 106]
    right_db_spl: [100, 102, 106]
