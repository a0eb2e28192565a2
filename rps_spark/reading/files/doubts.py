"""Warn of files that can be read in the chosen format, but are probably meant otherwise."""

from collections.abc import Iterable

from rps_spark.errors import log
from rps_spark.option_names import option
from rps_spark.reading.files.first_lines import NUMBER, format_by_content, share_of, suffix_of
from rps_spark.schema.input_schema import InputSchema

_WORD_FORMATS = ("itemsets", "tokens", "sequences")
_LINES_LOOKED_AT = 20


def doubt_mixed_files(names: Iterable[str]) -> None:
    """Warn of unlike suffixes. All files are read in one format, whatever they are called."""
    by_suffix = {suffix_of(name): name for name in names}
    examples = [name for suffix, name in by_suffix.items() if suffix[1:].isalpha()]
    if len(examples) > 1:
        log.warning(
            "files as unlike as %s and %s are read in one format. To leave some out, give a glob.", *examples[:2]
        )


def doubt_given_format(lines: list[str], source: str, schema: InputSchema) -> None:
    """Warn if the first lines look like another format than the one that was given."""
    if schema.format not in (*_WORD_FORMATS, "baskets"):
        return
    content = format_by_content(lines[:_LINES_LOOKED_AT])
    if schema.format == "sequences" and lines and content is None:
        log.warning(
            "%s has no -1 between steps, so each line is one step. For one item a step use "
            f"{option('format', 'tokens')}.",
            source,
        )
    elif content not in (None, schema.format):
        looks = option("format", content) + (" or csv" if content == "baskets" else "")
        log.warning("%s is read as %s, but looks like %s.", source, option("format", schema.format), looks)


def doubt_labels(lines: list[str], source: str, schema: InputSchema) -> None:
    """Warn if most lines seem to start with a label that is read as an item."""
    if schema.format not in _WORD_FORMATS or schema.shape.labeled or len(lines) < 5:
        return
    if share_of(lines[:_LINES_LOOKED_AT], _looks_labeled) >= 0.7:
        log.warning(
            "each line of %s seems to start with a class label, now read as an item. If so, add "
            f"{option('labeled', True)}.",
            source,
        )


def _looks_labeled(line: str) -> bool:
    first, *others = line[:100].split()[:4]
    is_word_before_numbers = bool(others) and not NUMBER.fullmatch(first) and all(map(NUMBER.fullmatch, others))
    is_set_off_by_tab = line.count("\t") == 1 and line.startswith(first + "\t") and " " in line
    return is_word_before_numbers or is_set_off_by_tab
