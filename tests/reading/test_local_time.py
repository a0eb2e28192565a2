"""Days by the local clock, and the hour that comes twice."""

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
