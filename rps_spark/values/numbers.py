"""Numbers and prices as files spell them, and what makes one a valid utility."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.patterns.compiled import Flags, Floats
from rps_spark.values.conventions import Conventions
from rps_spark.values.vocabulary import as_text, flags, is_text, trimmed, why_nul

# Codes are listed, since any three letters after a number, such as PCS, would otherwise pass for one.
_CODES = "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR JPY KES KRW MXN MYR NGN NOK"
_CODES += " NZD PHP PKR PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
_CURRENCY = rf"[A-Z]{{0,3}}\p{{Sc}}|{_CODES.replace(' ', '|')}|kr\.?|zł|Kč|Ft|lei|Rs\.?|Fr\.|円|元|%"
_BLANK = r"[\s\x{a0}\x{202f}]*"
_PRICE = (
    rf"^(?P<sign>[-+(]?){_BLANK}(?P<before>{_CURRENCY})?{_BLANK}(?P<inner>[-+(]?){_BLANK}"
    rf"(?P<amount>-|[.,]?\d(?:[\d.,' \x{{a0}}\x{{202f}}]*\d)?\.?)\)?{_BLANK}(?P<after>{_CURRENCY})?\)?$"
)

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_POINT_GROUPED = r"^[+-]?[1-9]\d{0,2}([, '\x{a0}\x{202f}]\d{3})+(\.\d*)?$"
_COMMA = r"^[+-]?(\d+,?\d*|,\d+)([eE][+-]?\d+)?$|^[+-]?[1-9]\d{0,2}([. '\x{a0}\x{202f}]\d{3})+(,\d*)?$"


def parse_with_both_marks(text: pa.Array) -> tuple[Floats, Floats]:
    """Return what each string means with a decimal point, and with a decimal comma; NaN where it is no number."""

    def read(pattern: str, decimal: str) -> Floats:
        matching = pc.if_else(pc.match_substring_regex(text, pattern), text, None)
        digits = pc.replace_substring_regex(matching, f"[^0-9eE+{decimal}-]", "")
        return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)

    return read(f"{_PLAIN}|{_POINT_GROUPED}", "."), read(_COMMA, ",")


def parse_numbers(text: pa.Array, decimal: str | None) -> Floats:
    """Read strings as numbers, with NaN for the others. Without `decimal`, 2,5 is read and 1,234 is left in doubt."""
    if decimal != ",":
        with suppress(pa.ArrowInvalid):
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    with_point, with_comma = parse_with_both_marks(text)
    if decimal:
        return with_comma if decimal == "," else with_point
    # Unlike !=, this is false where either is NaN.
    differ = (with_point < with_comma) | (with_point > with_comma)
    in_doubt = differ & ~flags(pc.match_substring_regex(text, _PLAIN))
    with_either = np.where(np.isnan(with_point), with_comma, with_point)
    return np.where(in_doubt, np.nan, with_either)


def to_numbers(column: pa.Array, name: str, conventions: Conventions) -> Floats:
    """Read a column of numbers or of text as floats, with NaN where there is none or it has another unit."""
    if is_text(column.type):
        encoded = column.dictionary_encode(null_encoding="encode")
        text = trimmed(as_text(encoded.dictionary)[0])
        if conventions.unit:
            amounts, currencies = split_prices(text)
            text = pc.if_else(pc.equal(currencies, conventions.unit).fill_null(False), amounts, text)
        return parse_numbers(text, conventions.decimal)[encoded.indices.to_numpy()]
    if not is_number(column.type) and not pa.types.is_null(column.type):
        raise InputError(f"column {name!r} must hold numbers, but its type is {column.type}. Name another column.")
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def invalid_utilities(values: Floats) -> Flags:
    """Flag the values that are negative, infinite or NaN."""
    return ~((values >= 0) & (values < np.inf))


def why_invalid(value: float, written: object, name: str = "the utility", currency: str | None = None) -> str:
    """Say why a utility that was `written` so, and read as `value`, is invalid."""
    if isinstance(written, bytes):
        written = written.decode(errors="backslashreplace")
    if value < 0:
        return f"{name} is {written}, and a utility cannot be negative (returns and refunds often are)"
    if written in (None, ""):
        return f"{name} is missing"
    if "\0" in str(written):
        return why_nul(str(written).encode())
    amount, currencies = split_prices(pa.array([str(written).strip()]))
    found = currencies[0].as_py()
    if found not in (None, currency):
        if currency:
            return f"{name} {written!r} is not in {currency}, as other amounts are. Convert them to one currency"
        return f"{name} {written!r} names a currency. In a table, give {option('currency', found)}"
    if isinstance(written, str) and np.isfinite(parse_with_both_marks(amount)).any():
        return (
            f"{name} {written!r} depends on the decimal mark. Name the right one with {option('decimal', '.')} or "
            f"{option('decimal', ',')}"
        )
    return f"{name} {written!r} is not a finite number"


def split_prices(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Split prices such as $1,200.00, 3,50 €, EUR 3.50 or ($2.00) into amount and unit: a currency, % or null."""
    parts = pc.extract_regex(text, _PRICE)
    sign, before, inner, amount, after = parts.flatten()
    currency = pc.utf8_trim_whitespace(pc.binary_join_element_wise(before, after, " "))
    currency = pc.if_else(pc.equal(currency, ""), None, currency)
    # In accounts, brackets are a minus and a dash is zero.
    is_negative = pc.match_substring_regex(pc.binary_join_element_wise(sign, inner, ""), "[-(]")
    amount = pc.if_else(pc.equal(amount, "-"), "0", amount)
    amount = pc.binary_join_element_wise(pc.if_else(is_negative, "-", ""), amount, "")
    return pc.if_else(currency.is_valid(), amount, text), currency
