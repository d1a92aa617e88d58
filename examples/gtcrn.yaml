extends: unprocessed
stages:
  - source: gtcrn.py
    place: waveform
    python: true
    block_samples: 256
    delay_samples: 256
    deadline_ms: 14
    parameters: {model: gtcrn.onnx}
