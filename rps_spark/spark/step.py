"""One micro-batch: at most once into the state, however often Spark delivers it."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pyspark.sql import DataFrame

from rps_spark.errors import StateError
from rps_spark.formats.pattern_table import full_summary, tabulate
from rps_spark.intake import Clock, finished
from rps_spark.options import Job
from rps_spark.spark.bad_rows import all_bad_rows
from rps_spark.spark.failures import plain_errors
from rps_spark.spark.feeds import Feed
from rps_spark.spark.hadoop import opener_for
from rps_spark.spark.passes import Source
from rps_spark.spark.shortlists import shortlist_batch
from rps_spark.spark.surveys import surveyed
from rps_spark.spark.tables import write_patterns
from rps_spark.state.locks import Lock
from rps_spark.state.outputs import Outputs
from rps_spark.state.resume import START_OVER, query_id
from rps_spark.state.snapshot import Cursor, Snapshot
from rps_spark.state.store import Store, rejected_name

log = logging.getLogger("rps_spark")


@dataclass
class Step:
    """The function for `foreachBatch`. It holds no session, since Spark Connect runs it on the server."""

    state: str
    snapshot: Snapshot
    next_number: int
    feed: Feed
    source_name: str | None
    outputs: Outputs
    lock: Lock | None = None
    is_surveyed: bool = False
    whole_items: bool = False
    is_first_since_start: bool = True

    def __call__(self, frame: DataFrame, batch_id: int) -> None:
        with plain_errors():
            store = Store(opener_for(frame.sparkSession)(self.state))
            cursor = Cursor(query_id(store) or "", batch_id, self.source_name)
            if not self._is_replay(cursor):
                self._apply(frame, cursor, store)
            self._publish(frame)

    def advance(self, source: Source, job: Job, batch_id: int) -> Snapshot:
        """The snapshot with the batch in it."""
        sample = self.snapshot.sample
        batch = shortlist_batch(source, job, Clock.of(sample), exact_ages=True).shortlist
        return replace(self.snapshot, sample=finished(sample, batch, job))

    def _is_replay(self, cursor: Cursor) -> bool:
        # Skipping every batch id up to the last would drop data when a new checkpoint starts again at 0.
        last = self.snapshot.cursor or replace(cursor, batch_id=-1)
        if not cursor.query_id or cursor.query_id != last.query_id or cursor.batch_id - last.batch_id not in (0, 1):
            raise StateError(
                f"Spark delivered batch {cursor.batch_id}, which does not follow batch {last.batch_id} "
                f"of the query that wrote {self.state}. {START_OVER}"
            )
        return cursor.batch_id == last.batch_id

    def _apply(self, frame: DataFrame, cursor: Cursor, store: Store) -> None:
        started = time.perf_counter()
        source = Source(frame, self.feed, self.snapshot.reading, counts_partitions=True, whole_items=self.whole_items)
        if not self.is_surveyed:
            source, self.is_surveyed = surveyed(source)
            self.whole_items = source.whole_items
        job = Job(self.snapshot.sample.settings, source.reading)
        snapshot = self.advance(source, job, cursor.batch_id)
        *earlier, entry = snapshot.sample.history
        if self.lock:
            self.lock.check()
        # Written first and under the batch's name, so that a replay replaces it.
        if entry["bad_rows"]:
            store.folder.write(rejected_name(cursor.batch_id), (row.as_line() for row in all_bad_rows(source, job)))
        elif self.is_first_since_start:
            store.folder.delete(rejected_name(cursor.batch_id))
        finished_at = datetime.now(UTC).isoformat(timespec="seconds")
        entry = {**entry, "seconds": round(time.perf_counter() - started, 3), "at": finished_at}
        sample = replace(snapshot.sample, history=(*earlier, entry))
        snapshot = replace(snapshot, sample=sample, reading=source.reading, cursor=cursor)
        store.save(self.next_number, snapshot)
        self.snapshot, self.next_number, self.is_first_since_start = snapshot, self.next_number + 1, False
        log_batch(entry)

    def _publish(self, frame: DataFrame) -> None:
        if self.outputs.output or self.outputs.summary:
            sample = self.snapshot.sample
            table = tabulate(sample)
            write_patterns(frame.sparkSession, table, self.outputs)
            summary = full_summary(sample, table) | self.own_summary()
            self.outputs.write_summary(summary, opener_for(frame.sparkSession))

    def own_summary(self) -> dict[str, Any]:
        """What a subclass has to add."""
        return {}


def log_batch(entry: dict[str, Any]) -> None:
    log_total = "none" if entry["log_total"] is None else f"{entry['log_total']:.6f}"
    log.info(
        "batch %d: %s rows, %s bad, p=%.4g, n_r=%d, log Z=%s, %.2f s%s",
        entry["batch"],
        f"{entry['rows']:,}",
        f"{entry['bad_rows']:,}",
        entry["p"],
        entry["replaced"],
        log_total,
        entry["seconds"],
        "" if entry.get("accuracy") is None else f", accuracy {entry['accuracy']:.3f}",
        extra={"fields": entry},
    )
