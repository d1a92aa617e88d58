"""Scenes, metrics and reports."""
