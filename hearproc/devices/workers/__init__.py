"""Python stages, live: each place has a process of its own, which the audio thread never waits for."""
