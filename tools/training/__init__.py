"""Makes the weights of the guided mode's network. docs/network.md describes it; the package never imports it."""
