# The front microphones, through the paper's filter bank and the output stages.
extends: paper
stft:
  full_band: true
beamformer:
  mode: "off"
