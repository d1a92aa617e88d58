"""Write mask.onnx, a toy for onnx_mask.py with nothing trained: it keeps what rises over each bin's recent level."""

import onnx
import onnx.parser

MODEL = """
<ir_version: 8, opset_import: ["": 17]>
mask (float[bins] log_power, float[bins] memory) => (float[bins] mask, float[bins] next_memory)
<float rate = {0.005}>
{
    rise = Sub(log_power, memory)
    mask = Sigmoid(rise)
    change = Mul(rise, rate)
    next_memory = Add(memory, change)
}
"""

onnx.save(onnx.parser.parse_model(MODEL), "mask.onnx")
