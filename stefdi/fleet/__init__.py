"""The ground pipeline. Nothing outside this package and its commands needs what it imports."""

from importlib.util import find_spec

from stefdi.errors import require


def need(*modules: str, extra: str = "fleet") -> None:
    """Stop, naming the extra to install, unless all of `modules` are there."""
    missing = [module for module in modules if find_spec(module) is None]
    require(
        not missing,
        f"This needs {', '.join(missing)}. Install stefdi with its extra: pip install '.[{extra}]'",
    )
