"""The terminal console of `hearproc live`."""
