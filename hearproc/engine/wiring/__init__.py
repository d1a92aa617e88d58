"""Telling from the sound alone whether the microphones are connected as the config says."""
