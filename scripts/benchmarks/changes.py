"""What `rps changes` finds where the truth is known, beside popmon and a random detector, and how long it takes."""

import logging
import shutil
from collections.abc import Iterable
from itertools import combinations, cycle

import pandas as pd

from benchmarks.measuring import WORK, Ratio, in_turn, medians, public, ratio_row, ratio_table, row, rps, seconds, table
from rps_spark import find_changes
from rps_spark.answers.change_log import ChangeLog
from rps_spark.answers.changes import Watch
from rps_spark.cluster.locations import open_folder
from rps_spark.spark.session import open_session
from rps_spark.state.store import Store

_FLIGHT_COLUMNS = ["carrier", "origin", "dest", "hour"]
_CARRIERS = ["B6", "UA", "DL", "EV", "AA"]
_TRADED = 40
_BATCH = 70
_NEAR_ROWS = 200
_TRUE_CHANGES = {"Ostovar": [1000, 2000], "Ceravolo": [500], "Bose": [1200, 2400, 3600, 4800]}


def _popmon_scores(frame: pd.DataFrame, time: str, width: str, columns: list[str]) -> pd.Series:
    """Return each period's red lights, and its yellow ones to break ties, for all columns and their pairs."""
    import popmon

    logging.disable(logging.INFO)
    features = [":".join([time, *some]) for size in (1, 2) for some in combinations(columns, size)]
    frame = frame[[time, *columns]].astype({time: "datetime64[ns]"} | dict.fromkeys(columns, str))
    lights = popmon.df_stability_metrics(
        frame, time_axis=time, time_width=width, time_offset="2010-01-04", features=features, reference_type="rolling"
    )["alerts"]["_AGGREGATE_"]
    logging.disable(logging.NOTSET)
    return (lights["n_red"] + lights["n_yellow"] / 1000).set_axis(lights.index.floor(width))


def _threshold(ordinary_scores: Iterable[float], false_alarms: int) -> float:
    """Return with hindsight the lowest score that no more than so many ordinary periods pass."""
    return sorted(ordinary_scores, reverse=True)[false_alarms]


def _alerts() -> None:
    """Count the phases of attacks with a finding in one of their hours, and the ordinary hours with one."""
    parts = []
    phases: list[list[tuple[str, pd.Timestamp]]] = []
    for path in sorted(public("alerts").glob("*.parquet")):
        alerts = pd.read_parquet(path)
        alerts["time"] = pd.to_datetime(alerts["time"], utc=True).dt.tz_localize(None)
        hours = alerts["time"].dt.floor("h")
        is_attack = alerts["time_label"] != "false_positive"
        phases += [
            [(path.name, hour) for hour in set(own)] for _, own in hours[is_attack].groupby(alerts["time_label"])
        ]
        found = find_changes(path, columns=["host", "short"], time_col="time", period="1h", false_alarms=0.05)
        judged = pd.date_range(hours.min(), hours.max(), freq="h")[24:-1]
        verdicts = {
            "is_ordinary": ~judged.isin(hours[is_attack | (alerts["event_label"] != "-")]),
            "ours": judged.isin(pd.to_datetime(found["period"], utc=True).dt.tz_localize(None)),
            "score": _popmon_scores(alerts, "time", "1h", ["host", "short"]).reindex(judged).fillna(0).to_numpy(),
        }
        parts.append(pd.DataFrame(verdicts, index=pd.MultiIndex.from_product([[path.name], judged])))
    judged_hours = pd.concat(parts)
    ordinary = judged_hours[judged_hours["is_ordinary"]]
    false_alarms = int(ordinary["ours"].sum())
    threshold = _threshold(ordinary["score"], false_alarms)
    fired = [set(judged_hours.index[each]) for each in (judged_hours["ours"], judged_hours["score"] > threshold)]
    at_random = sum(1 - (1 - false_alarms / len(ordinary)) ** len(phase) for phase in phases)
    counts = (sum(not own.isdisjoint(phase) for phase in phases) for own in fired)
    row(f"alerts: phases found, of {len(phases)}", *counts, f"{at_random:.1f}")
    theirs = int((ordinary["score"] > threshold).sum())
    row(f"alerts: ordinary hours with a finding, of {len(ordinary)}", false_alarms, theirs, false_alarms)


def _flights() -> pd.DataFrame:
    flights = pd.read_csv(public("plain/flights.csv.zip"))
    return flights[_FLIGHT_COLUMNS].assign(date=pd.to_datetime(flights[["year", "month", "day"]]))


def _changes_of_flights(flights: pd.DataFrame) -> pd.DataFrame:
    found = find_changes(flights, columns=_FLIGHT_COLUMNS, time_col="date", period="1d")
    return found.assign(period=pd.to_datetime(found["period"], utc=True).dt.tz_localize(None))


def _with_trade(flights: pd.DataFrame, day: pd.Timestamp, carrier: str) -> pd.DataFrame:
    """Let some flights from a carrier's main airport trade airports with others', so that no single column changes."""
    today = flights[flights["date"] == day]
    own = today[today["carrier"] == carrier]
    airport = own["origin"].mode()[0]
    ours = own[own["origin"] == airport].sample(frac=1, random_state=0)[:_TRADED]
    theirs = today[(today["carrier"] != carrier) & (today["origin"] != airport)].sample(len(ours), random_state=0)
    traded = flights.copy()
    traded.loc[ours.index, "origin"] = theirs["origin"].to_numpy()
    traded.loc[theirs.index, "origin"] = airport
    return traded


def _traded_airports() -> None:
    """We get each trade in a year of its own. popmon gets all in one, since they lie beyond its reference."""
    flights = with_all = _flights()
    days = set(_changes_of_flights(flights)["period"])
    scores = _popmon_scores(flights, "date", "1D", _FLIGHT_COLUMNS)
    threshold = _threshold(scores, len(days))
    fired = (days, set(scores.index[scores > threshold]))
    row("flights: days with a finding", *map(len, fired), len(days))
    row("flights: Thanksgiving", *("found" if pd.Timestamp("2013-11-28") in own else "missed" for own in fired), "")
    trade_days = pd.date_range("2013-02-10", periods=20, freq="16D")
    named = 0
    for day, carrier in zip(trade_days, cycle(_CARRIERS)):
        found = _changes_of_flights(_with_trade(flights, day, carrier))
        named += any(f"carrier={carrier}" in items for items in found["items"][found["period"] == day])
        with_all = _with_trade(with_all, day, carrier)
    theirs = int((_popmon_scores(with_all, "date", "1D", _FLIGHT_COLUMNS)[trade_days] > threshold).sum())
    row(f"flights: trades found, of {len(trade_days)}", named, theirs, f"{len(days) / 365 * len(trade_days):.1f}")


def _one_night() -> Ratio:
    """Return the time to judge a new day of flights from a state, over that of the run that has appended it."""
    work = WORK / "flight-nights"
    shutil.rmtree(work, ignore_errors=True)
    (work / "in").mkdir(parents=True)
    flights = _flights()
    nights = pd.date_range("2013-12-01", periods=6)
    options = ("--columns", ",".join(_FLIGHT_COLUMNS), "--time-col", "date", "--period", "1d", "--available-now")
    command = ("stream", work / "in", "--state", work / "state", "--output", work / "patterns.jsonl", *options)
    store = Store(open_folder(str(work / "state")))

    def judge() -> None:
        ChangeLog.read(store).brought_up_to_date(store, Watch())[0].write(store)

    pairs = []
    with open_session("local[2]", None, {}, None):
        for number, part in flights.groupby(nights.searchsorted(flights["date"], side="right")):
            if number < len(nights):
                part.to_csv(work / "in" / f"{number}.csv", index=False)
                append = seconds(lambda: rps(*command))
                pairs.append((seconds(judge), append))
    return medians(pairs[1:])


def _speed() -> None:
    path = WORK / "flights-by-date.csv"
    WORK.mkdir(parents=True, exist_ok=True)
    _flights().to_csv(path, index=False)
    options = (path, "--columns", ",".join(_FLIGHT_COLUMNS), "--output", WORK / "answer.jsonl")
    ratio_table()
    ratio = in_turn(lambda: rps("changes", *options, "--time-col", "date"), lambda: rps("top", *options), rounds=5)
    ratio_row("A year of flights, beside `rps top`", ratio)
    ratio_row("One new day from a state, beside its append", _one_night())


def _drift() -> None:
    hits = reported = true = 0
    for path in sorted(public("drift").glob("*.gz")):
        left = list(_TRUE_CHANGES[path.name.split("-")[0]])
        true += len(left)
        starts = sorted(set(find_changes(path, format="tokens", batch_size=_BATCH)["since"] * _BATCH))
        reported += len(starts)
        for start in starts:
            if near := [change for change in left if abs(change - start) <= _NEAR_ROWS]:
                left.remove(near[0])
                hits += 1
    row("process logs: F1", f"{2 * hits / (reported + true):.2f}", "", "")


def run() -> None:
    table("Data", "rps_spark", "popmon", "At random")
    _alerts()
    _traded_airports()
    _drift()
    _speed()
