# The best sound, at 32 ms of delay.
stft:
  frame_samples: 512
  hop_samples: 256
