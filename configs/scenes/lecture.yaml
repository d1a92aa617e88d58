# A distant talker in a hall with babble. They wear a microphone, which is the fifth channel.
duration_s: 20
snr_db: 3
room: {size_m: [16, 12, 5], t60_s: 1.1}
targets:
  - {active_s: [2, 20], azimuth_deg: 0, distance_m: 5, voice: female}
remote: {}
head: {wander_deg: 3}
babble: {talkers: 12}
