"""Exact batches."""
