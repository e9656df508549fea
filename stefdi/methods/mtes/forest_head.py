"""Estimators that version 0.2.0 pickled look for this class here."""

from stefdi.methods.common.forest_head import FloatHead

__all__ = ["FloatHead"]
