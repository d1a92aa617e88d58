"""Compiled kernels and their state, one stage a file. Nothing here reads files or configs."""

RATE = 16000  # Hz; every stage between the two resamplers runs at this rate
