network: {enabled: false}
stages:
  - source: onnx_mask.py
    place: mask
    python: true
    parameters: {model: mask.onnx}
