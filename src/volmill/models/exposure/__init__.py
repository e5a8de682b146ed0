"""The exposure of a netting set under a calibrated model."""

from volmill.models.exposure.measure import exposure

__all__ = ["exposure"]
