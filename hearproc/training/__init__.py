"""Makes the weights of the guided mode's network, as docs/training.md describes. Only `hearproc train` imports it."""
