"""Recall targets."""
