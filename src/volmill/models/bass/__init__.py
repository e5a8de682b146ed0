"""Bass local vol (Conze and Henry-Labordere 2021): the martingale counterpart of CLV."""

from volmill.models.bass.model import Bass

__all__ = ["Bass"]
