"""Sounds, folders and recordings on disk."""
