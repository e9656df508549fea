"""Builds the cffi extension. Everything else is in pyproject.toml."""

from setuptools import setup

setup(cffi_modules=["stefdi/core/build_extension.py:builder"])
