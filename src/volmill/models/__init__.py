"""The surface and the models calibrated to it."""
