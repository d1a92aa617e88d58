# One talker ahead, two others and babble, heard by a head that wanders and glances aside.
duration_s: 30
snr_db: 3
sir_db: 0
room: {size_m: [8, 6.5, 3], t60_s: 0.5}
targets:
  - {active_s: [2, 30], azimuth_deg: 0, distance_m: 1.3, voice: female}
interferers:
  - {active_s: [0, 30], azimuth_deg: 95, distance_m: 1.8, voice: male}
  - {active_s: [0, 30], azimuth_deg: -140, distance_m: 1.8, voice: female}
head:
  wander_deg: 10
  turns: [[6, -45], [7.3, 0], [14, 35], [15.3, 0], [22, -50], [23.3, 0]]
babble: {talkers: 12}
