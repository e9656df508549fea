"""MEN-TD: forecasts from an elastic net for each delay, and warnings from control limits."""

from stefdi.methods.men_td.estimator import train_requested as train

__all__ = ["train"]
