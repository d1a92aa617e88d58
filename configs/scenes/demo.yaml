# A talker ahead, another to the left and behind, and babble all round.
duration_s: 16
seed: 1
snr_db: 5
sir_db: 0
room: {size_m: [7, 6, 2.7], t60_s: 0.45}
targets:
  - {active_s: [2, 16], azimuth_deg: 0, distance_m: 1.3, voice: female}
interferers:
  - {active_s: [1, 16], azimuth_deg: -110, distance_m: 1.5, voice: male}
babble: {talkers: 12}
