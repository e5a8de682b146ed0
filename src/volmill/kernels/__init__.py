"""Compiled loops: arrays in, arrays out. Nothing here imports the rest of volmill."""
