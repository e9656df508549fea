"""Finds the packages and builds the C core. Everything else is in pyproject.toml."""

from setuptools import find_packages, setup

# The wheel carries these inside the package; stefdi/support/resources.py finds them either way.
FOLDERS = {f"stefdi.{name}": name for name in ("csrc", "target", "weights")}

setup(
    packages=[*find_packages(include=["stefdi*"]), "stefdi.fleet.dashboard", *FOLDERS],
    package_dir={"stefdi": "stefdi", **FOLDERS},
    cffi_modules=["stefdi/core/build_extension.py:builder"],
)
