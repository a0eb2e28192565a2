"""Random histories of a lake of order lines, and what a fresh run over it would find. The model is a list of dicts."""

import csv
import hashlib
import json
import math
import random
from collections import Counter, defaultdict
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pyarrow as pa
import pytest

from rps_spark.state.store import Store
from tests import oracle

START = datetime(2024, 3, 1, tzinfo=UTC)
SHAPE = ("--group-by", "id", "--item-col", "item", "--utility-col", "qty", "--time-col", "at", "--on-bad-row", "skip")
HALF_LIFE_DAYS = 3
LAWS = {
    "periods": ("--period", "1d"),
    "damped": ("--period", "1d", "--half-life", f"{HALF_LIFE_DAYS}d", "--keep-rows", 6),
    "few periods": ("--period", "1d", "--keep-periods", 2, "--by", "store"),
    "window": ("--period", "1d", "--window", "3d", "--time-unit", "1d"),
    "no periods": ("--half-life", f"{HALF_LIFE_DAYS}d"),
}
KILLS = ("before the snapshot", "before pruning", "after the snapshot")


class FolderLake:
    """CSV files in a partition for each day."""

    location = "in"
    kinds = ("delete", "update", "merge", "overwrite", "grow")

    def __init__(self):
        self.files = {}
        self._numbers = count()

    def _write(self, path, lines):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, ["line", "id", "store", "item", "qty", "at"])
            writer.writeheader()
            writer.writerows(lines)
        self.files[path] = lines

    def append(self, lines):
        by_day = defaultdict(list)
        for line in lines:
            by_day[line["at"].date()].append(line)
        for day, own in by_day.items():
            self._write(Path(f"in/day={day}/{next(self._numbers)}.csv"), own)

    def change(self, kind, removed, added):
        for path, lines in list(self.files.items()):
            if kind == "grow" and any(line["at"] == added[0]["at"] for line in lines):
                return self._write(path, lines + added)
            if kind == "overwrite" and lines and lines[0] in removed:
                self._drop(path)
            elif any(line in removed for line in lines):
                self._write(path, [line for line in lines if line not in removed])
        return self.append(added)

    def _drop(self, path):
        path.unlink()
        return self.files.pop(path)

    def compact(self):
        folder = max((path for path, lines in self.files.items() if lines), key=str).parent
        self.append([line for path in list(self.files) if path.parent == folder for line in self._drop(path)])

    def vacuum(self):
        pass


class History:
    """Makes random changes to a model and to a lake alike.

    A lake has `append(lines)`, `change(kind, removed, added)`, `compact()`, `vacuum()`, and `kinds` of change.
    """

    def __init__(self, lake, seed):
        self.lake = lake
        self.rng = random.Random(seed)
        self.lines = []
        self.erased = set()
        self.today = 2
        self._numbers = count()
        self.add([line for day in range(3) for _ in range(4) for line in self.order(day)])

    def line(self, order, at):
        """A few are bad, and have a secret in their item. So have some good ones."""
        number = next(self._numbers)
        qty = self.rng.choice([1, 2, 3, 3, 5, -1])
        item = f"secret{number}x" if qty < 0 or self.rng.random() < 0.2 else self.rng.choice("abcd")
        return {"line": number, "id": order, "store": order % 2, "item": item, "qty": qty, "at": at}

    def order(self, day):
        """One in four spans midnight."""
        minute = self.rng.choice([0, 400, 800, 1439])
        order = next(self._numbers)
        times = (START + timedelta(days=day, minutes=minute + offset) for offset in range(self.rng.randint(1, 3)))
        return [self.line(order, at) for at in times]

    def add(self, lines):
        self.lake.append(lines)
        self.lines += lines

    def step(self):
        kind = self.rng.choice(["append", "late", "straddle", "compact", "vacuum", *self.lake.kinds])
        some = self.rng.choice(self.lines)
        if kind == "append":
            self.today += 1
            self.add(self.order(self.today) + self.order(self.today))
        elif kind == "late":
            self.add(self.order(self.rng.randrange(self.today)))
        elif kind == "straddle":
            self.add([self.line(some["id"], some["at"] + timedelta(hours=self.rng.choice([0, 1, 50, -50])))])
        elif kind in ("compact", "vacuum"):
            getattr(self.lake, kind)()
        else:
            removed, added = self._change(kind, some)
            self.lake.change(kind, removed, added)
            self.lines = [line for line in self.lines if line not in removed] + added
            self.erased |= {line["item"] for line in removed if line["item"].startswith("secret")}
            self.erased -= {line["item"] for line in self.lines}
        return kind

    def _change(self, kind, some):
        secret = self.rng.choice([line for line in self.lines if line["item"].startswith("secret")] or [some])
        if kind == "delete":
            return [secret] if self.rng.random() < 0.5 else [one for one in self.lines if one["id"] == secret["id"]], []
        if kind == "update":
            return [some], [{**some, "qty": 7, "at": some["at"] + timedelta(days=self.rng.choice([0, -2, 2]))}]
        if kind == "merge":
            return [secret], [{**secret, "item": "d", "qty": 1}, *self.order(self.rng.randrange(self.today))]
        if kind == "grow":
            return [], [self.line(self.rng.choice([some["id"], next(self._numbers)]), some["at"])]
        day = [line for line in self.lines if line["at"].date() == secret["at"].date()]
        return day, [*(line for line in day if line != secret), self.line(next(self._numbers), secret["at"])]

    def baskets(self):
        """The time, the store and the utilities of each order that has a good line."""
        by_order = defaultdict(list)
        for line in self.lines:
            if line["qty"] > 0:
                by_order[line["id"]].append(line)
        for lines in by_order.values():
            utilities = sum((Counter({line["item"]: line["qty"]}) for line in lines), Counter())
            yield max(line["at"] for line in lines), lines[0]["store"], dict(utilities)

    def weights(self, law, store=None):
        baskets = list(self.baskets())
        latest = max(at for at, _, _ in baskets)
        total = Counter()
        for at, own_store, basket in baskets:
            share = 0.5 ** ((latest - at) / timedelta(days=HALF_LIFE_DAYS)) if "--half-life" in law else 1
            if store in (None, own_store) and ("--window" not in law or (latest.date() - at.date()).days < 3):
                total.update({pattern: weight * share for pattern, weight in oracle.weights([[basket]]).items()})
        return total


def assert_is_fresh(rps, history, law, run):
    """The state has the rows, the weight and the law of the model, each day's counts, and nothing that was erased."""
    baskets = list(history.baskets())
    bad = [line for line in history.lines if line["qty"] < 0]
    assert (run.summary["rows"] + run.summary["late_rows"], run.summary["bad_rows"]) == (len(baskets), len(bad))
    assert run.summary["latest_at"] == max(at for at, _, _ in baskets).isoformat()
    rejected = [line for path in Path("state").glob("rejected/*") for line in path.read_text().splitlines()]
    assert sorted(line["item"] for line in bad for text in rejected if line["item"] in text) == sorted(
        line["item"] for line in bad
    )
    for own in run.summary.get("by_key", [run.summary]):
        store = int(own["key"]["store"]) if "key" in own else None
        weights = history.weights(law, store)
        assert math.exp(own["log_total"]) == pytest.approx(sum(weights.values()))
        drawn = [row for row in run.patterns if store is None or int(row["store"]) == store]
        assert oracle.follows(oracle.counts_of(drawn), weights)
    if "--period" in law and "--keep-periods" not in law:
        trend = rps.ok("trend", "state", "--contains", "a").patterns
        days = Counter(at.date().isoformat() for at, _, _ in baskets)
        assert {row["period"][:10]: row["rows"] for row in trend if row["rows"]} == days
        with_a = Counter(at.date().isoformat() for at, _, basket in baskets if "a" in basket)
        assert all(row["low"] - 1e-9 <= with_a[row["period"][:10]] for row in trend if row["low"] == row["high"])
    held = b"".join(unpacked(path.read_bytes()) for path in Path("state").rglob("*") if path.is_file())
    assert [item for item in history.erased if item.encode() in held] == []
    assert all(line["item"].encode() in held for line in bad)


def unpacked(data):
    """All the text in a file of a state, also within its compressed streams and their sketches."""
    if data.startswith(b'{"format": "rps-state"'):
        line, _, data = data.partition(b"\n")
        header = json.loads(line)
        assert hashlib.sha256(data).hexdigest() == header["sha256"]
        data = pa.decompress(data, header["zstd"], "zstd", asbytes=True) if "zstd" in header else data
    if not data.startswith(b"\xff\xff\xff\xff"):
        return data
    table = pa.ipc.open_stream(data).read_all()
    rows = table.to_pylist()
    sketches = [sketch for cells in rows for sketch in cells.pop("sketches", [])]
    return repr([rows, table.schema.metadata]).encode() + b"".join(map(unpacked, sketches))


@contextmanager
def dying(monkeypatch, point):
    """The driver fails at a point of the first snapshot that it saves."""
    save, prune = Store.save, Store.prune

    def die(*_):
        raise RuntimeError("the driver dies")

    def dying_save(store, number, snapshot):
        with monkeypatch.context() as patch:
            patch.setattr(type(store.folder), "create", die if point == KILLS[0] else type(store.folder).create)
            patch.setattr(Store, "prune", die if point == KILLS[1] else prune)
            save(store, number, snapshot)
        die()

    with monkeypatch.context() as patch:
        patch.setattr(Store, "save", dying_save)
        yield


def follow(rps, monkeypatch, lake, law, seed, runs):
    """Run the job after every few changes, kill some runs, and hold each finished one against the model."""
    history = History(lake, seed)
    command = ("stream", lake.location, "--state", "state", "--available-now", "-k", 4000, "--seed", seed, *SHAPE, *law)
    for _ in range(runs):
        steps = [history.step() for _ in range(history.rng.randint(1, 2))]
        if history.rng.random() < 0.3:
            with dying(monkeypatch, history.rng.choice(KILLS)):
                killed = rps(*command)
            assert killed.status == 0 or "the driver dies" in killed.err, killed.err
            steps += ["kill", history.step()]
        run = rps.ok(*command)
        assert_is_fresh(rps, history, law, run)


def join_a_group_among_other_lines(rps, lake):
    """A batch that joins an old group also has a day with just a bad line, and one with just a group's first line."""
    history = History(lake, seed=0)
    command = ("stream", lake.location, "--state", "state", "--available-now", "-k", 4000, "--seed", 1, *SHAPE)
    rps.ok(*command, *LAWS["periods"])
    old = next(line for line in history.lines if line["qty"] > 0)
    lines = [(old["id"], old["at"], 1), (900, START + timedelta(days=6), -1)]
    lines += [(902, START + timedelta(days=9, minutes=minutes), 2) for minutes in (-1, 1)]
    history.add(
        [history.line(order, at) | {"qty": qty, "item": f"new{place}"} for place, (order, at, qty) in enumerate(lines)]
    )
    assert_is_fresh(rps, history, LAWS["periods"], rps.ok(*command))
