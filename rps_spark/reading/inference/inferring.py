"""Infer from observations what they leave in no doubt. Otherwise refuse, and name the option that settles it."""

from collections.abc import Iterable
from dataclasses import replace

from rps_spark.errors import InputError, log
from rps_spark.option_names import option
from rps_spark.options.timing import DAY_ORDERS
from rps_spark.reading.inference.observing import Observations
from rps_spark.schema.inferred import UNKNOWN_ORDER
from rps_spark.schema.input_schema import InputSchema
from rps_spark.schema.names import caseless
from rps_spark.values.column_types import ValueKind, only
from rps_spark.values.written_lists import BRACKETS, BRACKETS_AS_TEXT


def infer_schema(schema: InputSchema, observations: Observations) -> InputSchema:
    """Fill in what the options leave open with what the observations show, and log that."""
    if observations.likely_ids:
        raise InputError(observations.likely_ids)
    has_given_order = schema.timing.time_format in DAY_ORDERS
    schema = _with_types(_with_day_order(schema, observations), observations, has_given_order)
    if currency := _currency(observations):
        log.info("reading prices with %s", option("currency", currency))
        schema = schema.changed(currency=currency)
    if separator := _item_separator(observations):
        log.info("splitting lists at %s", option("item_separator", separator))
        schema = schema.changed(item_separator=separator)
    if observations.items_are_values is not None:
        schema = schema.changed(has_value_items=observations.items_are_values)
    return schema


def _with_types(schema: InputSchema, observations: Observations, has_given_order: bool) -> InputSchema:
    """Give each observed column its type. One whose dates may be read either way waits for a later survey."""
    types = {}
    for name, evidence in observations.columns.items():
        own = evidence.column_type
        if has_given_order:
            own = own._replace(day_order=None)
        is_ambiguous = own.kind is ValueKind.DATE and evidence.day_orders and not own.day_order
        if not is_ambiguous or schema.conventions().day_order:
            types[name] = own
    marks = {mark for evidence in observations.columns.values() for mark in evidence.decimals}
    if marks and not (schema.syntax.decimal or schema.found.types):
        if marks == {","}:
            log.info("reading numbers with %s", option("decimal", ","))
        schema = schema.changed(usual_decimal=only(marks))
    return schema.changed(types=tuple((types | dict(schema.found.types)).items()))


def _examples(observations: Observations, names: Iterable[str]) -> dict[str | None, str]:
    """Return the day orders that some columns show, each with a date and its place."""
    examples: dict[str | None, str] = {}
    for name in filter(observations.columns.__contains__, names):
        for order, date in observations.columns[name].day_orders.items():
            examples.setdefault(order, f"{date!r} in {observations.places[name]}")
    return examples


def _with_day_order(schema: InputSchema, observations: Observations) -> InputSchema:
    """Settle whether days or months come first: in the rows' times, and in the columns that do not show it."""
    if schema.timing.time_format in DAY_ORDERS:
        return schema
    of_all = _examples(observations, observations.columns)
    usual = only(of_all.keys() - {None})
    timed = [caseless(name) for name in (schema.timing.time_col, *schema.shape.order_names) if name]
    if not schema.timing.time_format and (order := _order_of_times(_examples(observations, timed), usual)):
        log.info("reading dates as %s, as %s shows", option("time_format", order), of_all[order])
        schema = schema.changed(time_format=order)
    if schema.found.day_order:
        return schema
    return schema.changed(day_order=usual) if usual else _keeping_unclear_items(schema, observations)


def _order_of_times(examples: dict[str | None, str], usual: str | None) -> str | None:
    """Return the day order of the rows' times, which may not stay in doubt."""
    shown = examples.keys() - {None}
    if len(shown) == 2:
        raise InputError(
            f"dates are written both ways: {examples['day-first']} is day-first, and "
            f"{examples['month-first']} month-first. Correct them, or choose with {_choices()}."
        )
    if examples and not (shown or usual):
        raise InputError(
            f"{examples[None]} is ambiguous, and no other date shows whether the day or the month comes first. "
            f"Give {_choices()}."
        )
    return only(shown) or (usual if examples else None)


def _keeping_unclear_items(schema: InputSchema, observations: Observations) -> InputSchema:
    """Leave the dates in items and labels as they are written, if some column does not show its day order."""
    only_tested = {caseless(name) for name in schema.computed_columns} if not schema.plain.columns else set()
    for name, evidence in observations.columns.items():
        is_unclear = evidence.day_orders and not evidence.column_type.day_order
        if is_unclear and name not in only_tested and not schema.conventions().day_order:
            examples = _examples(observations, [name])
            cause = "none shows whether days or months come first"
            if examples.keys() != {None}:
                cause = "some start with the day and others with the month"
            doubt = (
                f"dates such as {next(iter(examples.values()))} stay as they are written, since {cause}. To have them "
                f"equal dates that are written otherwise, give {_choices()}."
            )
            return replace(schema.changed(day_order=UNKNOWN_ORDER), doubts=(*schema.doubts, doubt))
    return schema


def _choices() -> str:
    return " or ".join(option("time_format", order) for order in DAY_ORDERS)


def _currency(observations: Observations) -> str | None:
    if len(observations.currencies) > 1:
        one, other, *_ = observations.currencies.values()
        raise InputError(f"currencies are mixed, and cannot be added up: {one} and {other}. Convert them to one.")
    return only(observations.currencies.keys())


def _item_separator(observations: Observations) -> str | None:
    for brackets in (BRACKETS_AS_TEXT, BRACKETS):
        if brackets in observations.list_marks:
            return brackets
    if observations.unclear_list is None:
        return None
    if len(observations.list_marks) != 1:
        raise InputError(observations.unclear_list)
    return only(observations.list_marks)
