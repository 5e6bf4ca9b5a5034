"""Rows and ids."""
