"""Prepared indexes."""
