"""Estimators that version 0.2.0 pickled look for this class here."""

from stefdi.methods.common.linear_head import FloatLinear

__all__ = ["FloatLinear"]
