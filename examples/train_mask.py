"""python train_mask.py SCENE...: train a small mask on those folders for two minutes, and write mask.onnx."""

import sys
import time

import torch

import hearproc


class Mask(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.enter, self.leave = torch.nn.Linear(3 * 257, 64), torch.nn.Linear(64, 257)
        self.gru = torch.nn.GRU(64, 64, batch_first=True)

    def forward(self, pairs: torch.Tensor, memory: torch.Tensor | None = None) -> tuple:
        left, right, *rear = pairs.unbind(2)  # each (batch, frames, bins, 2)
        both, *gaps = ((x.square().sum(-1) + 1e-6).log() / 2 for x in (left + right, left - right, left - rear[0]))
        heard, memory = self.gru(self.enter(torch.cat([both / 4, *(x - both for x in gaps)], -1)).tanh(), memory)
        return self.leave(heard).sigmoid(), memory


config, model = hearproc.load_config("default"), Mask()
mix, talker = (
    torch.cat([torch.from_numpy(hearproc.stft(f"{scene}/{name}.flac", config)) for scene in sys.argv[1:]])
    for name in ("mix", "target")
)
wanted = talker[:, 0].abs() ** 2 / (talker[:, 0].abs() ** 2 + (mix - talker)[:, 0].abs() ** 2 + 1e-9)
optimiser, end = torch.optim.Adam(model.parameters(), 1e-3), time.monotonic() + 120
while time.monotonic() < end:
    frames = torch.randint(len(mix) - 100, (16, 1)) + torch.arange(100)
    optimiser.zero_grad()
    (model(torch.view_as_real(mix[frames]))[0] - wanted[frames]).square().mean().backward()
    optimiser.step()
torch.onnx.export(model, (torch.zeros(1, 1, 4, 257, 2), torch.zeros(1, 1, 64)), "mask.onnx", dynamo=False)
