"""Benchmarks of what is stored."""
