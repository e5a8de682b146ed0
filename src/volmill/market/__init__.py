"""Quotes, curves, conventions and the readers of their files."""
