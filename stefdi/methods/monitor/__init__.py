"""The monitor: bounds on measures of each channel at several time scales, from healthy history."""

from stefdi.methods.monitor.command import train_requested as train

__all__ = ["train"]
