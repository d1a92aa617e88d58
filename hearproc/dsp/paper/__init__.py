"""Gode and Doclo's wBLCMP beamformer. docs/algorithm.md leads from each equation to its function."""
