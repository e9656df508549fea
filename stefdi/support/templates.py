"""Text files made from Jinja templates. Nothing is escaped: that is the caller's to do."""

from collections.abc import Mapping
from pathlib import Path

import jinja2


def rendered(template: Path, values: Mapping[str, object]) -> bytes:
    text = template.read_text(encoding="utf-8")
    options = jinja2.Environment(keep_trailing_newline=True, undefined=jinja2.StrictUndefined)
    return options.from_string(text).render(values).encode()
