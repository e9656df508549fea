"""What the estimators that take rows share: scikit-learn's inputs as a telemetry table."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from stefdi.methods.common.training import Trained
from stefdi.model import face_of
from stefdi.support.files import PathLike

TableLike: TypeAlias = pd.DataFrame | pd.Series | PathLike | ArrayLike


def names_of(given: str | Sequence[str] | None) -> list[str] | None:
    """One name, or any collection of them, such as a frame's columns."""
    if given is None:
        return None
    return [given] if isinstance(given, str) else [str(name) for name in given]


class RowEstimator(BaseEstimator):
    """Rows are in order of time, and NaN is a missing reading."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _lone_name(self) -> str:
        """For a single column that has none."""
        return "x0"

    def _table(self, data: TableLike, is_fitting: bool = False) -> pd.DataFrame | list[PathLike]:
        """An array's columns are named as those that were fitted, or else x0, x1 and so on."""
        if is_fitting:
            for name in ("feature_names_in_", "n_features_in_"):
                self.__dict__.pop(name, None)
        else:
            check_is_fitted(self)
        if isinstance(data, str | os.PathLike):
            return [data]
        if isinstance(data, pd.Series):
            data = data.to_frame(data.name if isinstance(data.name, str) else self._lone_name())
        if isinstance(data, pd.DataFrame) and all(isinstance(name, str) for name in data.columns):
            if is_fitting:
                validate_data(self, data, skip_check_array=True)
            return data
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            values = validate_data(
                self, data, reset=is_fitting, dtype=np.float64, ensure_all_finite=False
            )
        numbered = [self._lone_name()] if values.shape[1] == 1 else None
        numbered = numbered or [f"x{index}" for index in range(values.shape[1])]
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", numbered))

    def _keep(self, trained: Trained) -> Self:
        for note in trained.warnings:
            warnings.warn(note, stacklevel=3)
        self.model_ = face_of(trained.model)
        self.__dict__.setdefault("n_features_in_", len(trained.model.channels))
        return self
