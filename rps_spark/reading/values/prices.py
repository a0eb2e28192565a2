"""Amounts of money as spreadsheets and databases write them: $1,200.00, 3,50 €, EUR 3.50, ($2.00)."""

import pyarrow as pa
import pyarrow.compute as pc

# Codes are listed, since any three letters after a number, such as PCS, would otherwise pass for one.
_CODES = "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR JPY KES KRW MXN MYR NGN NOK"
_CODES += " NZD PHP PKR PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
_CURRENCY = rf"[A-Z]{{0,3}}\p{{Sc}}|{_CODES.replace(' ', '|')}|kr\.?|zł|Kč|Ft|lei|Rs\.?|Fr\.|円|元"
_BLANK = r"[\s\x{a0}\x{202f}]*"
_PRICE = (
    rf"^(?P<sign>[-+(]?){_BLANK}(?P<before>{_CURRENCY})?{_BLANK}(?P<inner>[-+(]?){_BLANK}"
    rf"(?P<amount>-|[.,]?\d(?:[\d.,' \x{{a0}}\x{{202f}}]*\d)?\.?)\)?{_BLANK}(?P<after>{_CURRENCY})?\)?$"
)


def split_prices(text: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each string without its currency, and that currency; null where it names none."""
    parts = pc.extract_regex(text, _PRICE)
    sign, before, inner, amount, after = (pc.struct_field(parts, index) for index in range(5))
    currency = pc.utf8_trim_whitespace(pc.binary_join_element_wise(before, after, " "))
    currency = pc.if_else(pc.equal(currency, ""), None, currency)
    # In accounts, brackets are a minus and a dash is zero.
    is_negative = pc.match_substring_regex(pc.binary_join_element_wise(sign, inner, ""), "[-(]")
    amount = pc.if_else(pc.equal(amount, "-"), "0", amount)
    amount = pc.binary_join_element_wise(pc.if_else(is_negative, "-", ""), amount, "")
    return pc.if_else(currency.is_valid(), amount, text), currency
