# The paper's scene in the built-in room: the target jumps from ahead to the right, with an interferer behind.
duration_s: 39
seed: 0
snr_db: 0
sir_db: 0
room: {size_m: [7, 6, 2.7], t60_s: 0.51}
targets:
  - {active_s: [2, 20.4], azimuth_deg: 0, voice: male}
  - {active_s: [20.4, 39], azimuth_deg: 90, voice: female}
interferers:
  - {active_s: [1, 39], azimuth_deg: -120, voice: male}
