"""What conf/mkdocs.yml needs to show the pages as GitHub does, and the docstrings as `help` does."""

import re
from typing import Any

import griffe

from rps_spark.options.table import options_of

_TABLE_ROW = re.compile(r"^\|.*", re.M)
_CODE = re.compile(r"`[^`]*`")
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.M)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Drop the backslash that GitHub needs before a bar in a table's code, since mkdocs would print it."""
    return _TABLE_ROW.sub(lambda row: _CODE.sub(lambda code: code[0].replace(r"\|", "|"), row[0]), markdown)


class Docstrings(griffe.Extension):
    """Shows examples as code, and names the options that `with_keywords` adds to a function when it is imported."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
        if not obj.is_module and (names := options_of(obj.name)):
            obj.docstring.value += "\n\nOptions: " + ", ".join(f"`{name}`" for name in names) + "."
