import pandas as pd

from rps_spark import find_changes


def starts_of(path, steps, **options):
    """The days on which the findings began that have one of some steps."""
    found = find_changes(path, **options)
    is_about = [any(item in steps for step in sequence for item in step) for sequence in found["sequence"]]
    return list(pd.to_datetime(found["since"][is_about]).dt.strftime("%Y-%m-%d"))


def test_a_shops_payment_errors_are_found_as_they_begin(data):
    options = {"group_by": "session_id", "item_col": "event", "order_col": "timestamp", "time_col": "timestamp"}
    starts = starts_of(data / "events/shop-clicks.csv.gz", {"payment_error"}, period="1d", **options)
    assert starts[0] in ("2024-05-19", "2024-05-20")


def test_a_helpdesks_new_steps_are_found_in_the_autumn_of_2012(data):
    options = {"group_by": "Case ID", "item_col": "Activity", "order_col": "Complete Timestamp"}
    path = data / "events/helpdesk.csv.gz"
    starts = starts_of(path, {"Wait", "Require upgrade"}, time_col="Complete Timestamp", period="1mo", **options)
    assert any("2012-08-01" <= start <= "2012-12-01" for start in starts)
