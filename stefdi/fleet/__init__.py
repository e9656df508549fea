"""The ground pipeline. Nothing outside this package and its commands needs what it imports."""

from importlib.util import find_spec

from stefdi.errors import StefdiError
from stefdi.support.installation import install_advice


def need(*modules: str, extra: str = "fleet") -> None:
    """Stop, naming the extra to install, unless all of `modules` are there."""
    missing = [module for module in modules if find_spec(module) is None]
    if missing:
        raise StefdiError(f"This needs {', '.join(missing)}. {install_advice(extra)}")
