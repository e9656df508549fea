"""Sphinx's settings for `make docs`, which runs it on the project's root."""

import subprocess
from pathlib import Path

from sphinx.application import Sphinx

import stefdi

project, release = "stefdi", stefdi.__version__
extensions = ["breathe", "myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/site/index"
include_patterns = ["README.md", "docs/**"]
myst_heading_anchors = 4
html_theme = "furo"
html_show_copyright = False

autodoc_typehints = "none"  # the docstrings give each type, with its unit
autodoc_member_order = "bysource"
breathe_default_project = "stefdi"
breathe_domain_by_extension = {"h": "c"}


def _read_headers(app: Sphinx) -> None:
    folder = Path(app.doctreedir) / "doxygen"
    settings = Path(app.confdir, "Doxyfile").read_text() + f'OUTPUT_DIRECTORY = "{folder}"\n'
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["doxygen", "-"], input=settings, text=True, cwd=app.srcdir, check=True)
    app.config.breathe_projects["stefdi"] = str(folder / "xml")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _read_headers)
