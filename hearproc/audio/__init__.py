"""Files, devices, the live stream and its recording."""
