"""Keep what a run writes out of what it reads."""

import os
from collections.abc import Sequence
from itertools import product

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.storage.globs import Glob
from rps_spark.storage.local import LocalFileSystem
from rps_spark.storage.paths import full_name, local_path
from rps_spark.writing.outputs import STANDARD_OUTPUT


def check_outside_inputs(inputs: Sequence[str], **paths: str | None) -> None:
    """Refuse any of the paths, given by the names of their options, that an input's folder or glob takes in."""
    for (name, path), location in product(paths.items(), inputs):
        if not path or path == STANDARD_OUTPUT:
            continue
        glob = Glob.of(location, LocalFileSystem()).in_full()
        if glob.takes(full_name(path)) or Glob(_without_links(glob.base), glob.parts).takes(_without_links(path)):
            raise InputError(f"{option(name, path)} lies within the input, and would be read as data. Move it.")


def _without_links(location: str) -> str:
    path = local_path(location)
    return full_name(location) if path is None else os.path.realpath(path)
