"""Cancelling acoustic feedback, and ending a howl."""
