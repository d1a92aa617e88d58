"""Draw the mask and the direction that `hearproc process --signals` kept: python plot_signals.py IN.npz OUT.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

signals = np.load(sys.argv[1])
times_s, frequencies_hz = signals["times_s"], signals["frequencies_hz"]

figure = Figure(figsize=(10, 5), layout="constrained")
upper, lower = figure.subplots(2, sharex=True)
image = upper.pcolormesh(times_s, frequencies_hz / 1000, signals["mask"].T, vmin=0, vmax=1)
figure.colorbar(image, ax=upper, label="the talker's share")
upper.set_ylabel("kHz")
lower.plot(times_s, signals["direction_deg"], ".", markersize=2)
lower.set(xlabel="time (s)", ylabel="direction (°, right is positive)", ylim=(-180, 180))
figure.savefig(sys.argv[2])
