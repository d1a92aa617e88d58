extends: unprocessed
stages:
  - source: endfire.py
    place: beamformer
