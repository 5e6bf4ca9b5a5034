"""Builds and updates."""
