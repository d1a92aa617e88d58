"""Listening tests and their results. Nothing here knows of HTTP."""
