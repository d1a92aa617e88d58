"""PortAudio: routes, the callback, the live stream, meters and latency."""
