# The front microphones, through the paper's filter bank and the output stages.
extends: paper
beamformer:
  mode: "off"
