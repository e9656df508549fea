"""Estimators that version 0.2.0 pickled look for this class here."""

from stefdi.methods.common.matched_filter.fitting import FloatMatchedFilter as FloatModes

__all__ = ["FloatModes"]
