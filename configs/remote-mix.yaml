# A microphone on the partner as commercial aids play it: in the middle of the head, over the aids' own microphones.
remote:
  channel: 5
  plain: true
beamformer:
  mode: cardioid
