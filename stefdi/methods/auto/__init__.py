"""The classifier that validates best within a budget of cycles."""

from stefdi.methods.auto.comparison import train

__all__ = ["train"]
