"""Days by the local clock, and the hour that comes twice."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from rps_spark import InputError, PatternSampler, top_patterns

SESSIONS = ("--group-by", "user", "--item-col", "page", "--time-col", "at", "--session-gap", "30m")
NEW_YORK = ("--time-zone", "America/New_York")
FALL = "user,at,page\n1,2024-11-03 01:55:00{},a\n1,2024-11-03 01:05:00{},b\n"


def test_the_repeated_hour_gets_a_warning(rps, engine, write):
    outcome = rps.ok("top", write("in.csv", FALL.format("", "")), *SESSIONS, *NEW_YORK, *engine)
    (warning,) = outcome.summary["warnings"]
    assert "ambiguous" in warning and "2024-11-03 01:00" in warning


def test_a_stream_warns_of_it_too(rps, spark, arrive):
    arrive(FALL.format("", ""), ".csv")
    outcome = rps.ok("stream", "in", "--state", "state", "--available-now", *SESSIONS, *NEW_YORK)
    assert outcome.err.count("are ambiguous") == 1


def test_times_with_an_offset_need_none(rps, write):
    outcome = rps.ok("top", write("in.csv", FALL.format("-04:00", "-05:00")), *SESSIONS, *NEW_YORK)
    assert (outcome.summary["rows"], outcome.summary["warnings"]) == (1, [])


def test_a_window_of_one_day_starts_at_local_midnight(rps, engine, write):
    write("in.csv", "at,items\n2024-05-01 20:00,old|x\n2024-05-02 07:00,early|x\n2024-05-02 12:00,noon|x\n")
    day = ("--time-col", "at", "--time-zone", "Asia/Tokyo", "--time-unit", "1d", "--window", "1d", "--max-norm", 1)
    found = rps.ok("top", "in.csv", "--items-col", "items", *day, "--local-steps", *engine).patterns
    assert {row["items"][0]: row["support"] for row in found} == {"x": 2, "early": 1, "noon": 1}


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "America/Havana", "Asia/Kolkata"])
@pytest.mark.parametrize("last", ["2024-03-10", "2024-03-11", "2024-04-07", "2024-11-03", "2024-11-04"])
@pytest.mark.parametrize("unit", ["1d", "1w"])
def test_days_and_weeks_follow_the_calendar_across_clock_changes(zone, last, unit):
    end = datetime.fromisoformat(f"{last} 23:50").replace(tzinfo=ZoneInfo(zone))
    times = pd.date_range(end=end.astimezone(ZoneInfo("UTC")), periods=700, freq="20min")
    first_day = end.date() - timedelta(end.weekday() if unit == "1w" else 0)
    rows = pd.DataFrame({"at": times, "items": [["a"]] * len(times)})
    found = top_patterns(rows, time_col="at", time_zone=zone, time_unit=unit, window=unit, local_steps=True)
    assert found["support"].tolist() == [sum(time.astimezone(ZoneInfo(zone)).date() >= first_day for time in times)]


def test_the_zone_of_local_steps_is_part_of_the_law(tmp_path):
    options = {"time_col": "at", "time_unit": "1d", "local_steps": True}
    PatternSampler(time_zone="Asia/Tokyo", **options).save(tmp_path)
    with pytest.raises(InputError, match="time_zone is Asia/Tokyo in one and UTC"):
        PatternSampler.load(tmp_path).merge(PatternSampler(**options))
    with pytest.raises(InputError, match="whole days"):
        PatternSampler(**options | {"time_unit": "6h"})
