# Targets from any fitting software: a row for each input level, with a gain in dB for each frequency.
fitting:
  rule: table
  table:
    frequencies_hz: [250, 500, 1000, 2000, 4000, 6000]
    levels_db_spl: [50, 65, 80]
    levels_of: band
    left_db:
      - [6, 10, 18, 25, 28, 26]
      - [3, 6, 12, 18, 21, 20]
      - [0, 2, 5, 10, 13, 12]
    right_db:
      - [8, 12, 21, 28, 32, 30]
      - [4, 8, 14, 20, 24, 23]
      - [0, 3, 7, 12, 15, 14]
