# Three partners and the wearer take turns, with another talker behind and babble all round.
duration_s: 30
snr_db: 3
sir_db: 3
room: {size_m: [8, 6.5, 3], t60_s: 0.5}
conversation:
  active_s: [2, 30]
  partners:
    - {azimuth_deg: -50, distance_m: 1.2, voice: male}
    - {azimuth_deg: 0, distance_m: 1.1, voice: female}
    - {azimuth_deg: 55, distance_m: 1.3, voice: female}
own_voice: {voice: male}
head: {follows: 0.65, wander_deg: 4}
interferers:
  - {active_s: [1, 30], azimuth_deg: 155, voice: male}
babble: {talkers: 12}
