"""One micro-batch: at most once into the state, however often Spark delivers it."""

import logging
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from rps_spark.errors import StateError
from rps_spark.reading.tables.long_tables import ItemType
from rps_spark.spark.bad_rows import all_bad_rows
from rps_spark.spark.failures import BadFile, plain_errors
from rps_spark.spark.hadoop import opener_for
from rps_spark.spark.passes import Source
from rps_spark.spark.shortlists import shortlist_batch
from rps_spark.spark.streaming.micro_batches import Batches
from rps_spark.spark.surveys import surveyed
from rps_spark.spark.table_outputs import write_patterns
from rps_spark.state.checkpoint import START_OVER, batch_files, query_id
from rps_spark.state.snapshot import BEFORE_FIRST_BATCH, Cursor, Snapshot
from rps_spark.state.store import Store, rejected_name
from rps_spark.state.stored_options import check_same_law
from rps_spark.tasks.checking import Clock, finished
from rps_spark.tasks.options import Job
from rps_spark.writing.outputs import Outputs
from rps_spark.writing.pattern_table import full_summary, tabulate

log = logging.getLogger("rps_spark")


@dataclass
class Step:
    """The function for `foreachBatch`. It holds no session, since Spark Connect runs it on the server."""

    state: str
    snapshot: Snapshot
    next_number: int
    batches: Batches
    source_name: str | None
    outputs: Outputs
    is_surveyed: bool = False
    item_type: ItemType | None = None
    is_first_since_start: bool = True

    def __call__(self, frame: DataFrame, batch_id: int) -> None:
        with plain_errors():
            store = Store(opener_for(frame.sparkSession)(self.state))
            cursor = Cursor(query_id(store) or "", batch_id, self.source_name)
            if self.is_first_since_start:
                self._catch_up(store)
            if self._is_replay(cursor):
                # A stateful operator upstream saves its own state only if its rows are asked for.
                frame.write.format("noop").mode("overwrite").save()
            else:
                source, has_files = self.batches.source(frame, batch_files(store, batch_id), self.snapshot.reading)
                self.apply(source, cursor, store, has_files)
            self.publish(frame.sparkSession)

    def advance(self, source: Source, job: Job, batch_id: int) -> Snapshot:
        """The snapshot with the batch in it."""
        sample = self.snapshot.sample
        batch = shortlist_batch(source, job, Clock.of(sample), exact_ages=True).shortlist
        return replace(self.snapshot, sample=finished(sample, batch, job))

    def _catch_up(self, store: Store) -> None:
        """Under Spark Connect the query of a client that has died goes on until the next one starts."""
        if (newest := max(store.numbers(), default=-1)) >= self.next_number:
            snapshot = store.load()
            reading = replace(snapshot.reading, on_bad_row=self.snapshot.reading.on_bad_row)
            check_same_law(snapshot, self.snapshot.sample.settings, self.snapshot.reading, self.state)
            self.snapshot, self.next_number = replace(snapshot, reading=reading), newest + 1

    def _is_replay(self, cursor: Cursor) -> bool:
        # Skipping every batch id up to the last would drop data when a new checkpoint starts again at 0.
        last = self.snapshot.cursor or Cursor("", BEFORE_FIRST_BATCH, None)
        is_same_query = cursor.query_id and last.query_id in ("", cursor.query_id)
        if not is_same_query or cursor.batch_id - last.batch_id not in (0, 1):
            raise StateError(
                f"Spark delivered batch {cursor.batch_id}, which does not follow batch {last.batch_id} "
                f"of the query that wrote {self.state}. {START_OVER}"
            )
        return cursor.batch_id == last.batch_id

    def apply(self, source: Source, cursor: Cursor, store: Store, has_files: bool) -> None:
        started, before = time.perf_counter(), self.snapshot
        source = self._surveyed(source)
        job = Job(before.sample.settings, source.reading)
        try:
            snapshot = self.advance(source, job, cursor.batch_id)
        except BadFile as error:
            can_skip = job.reading.on_bad_row == "fail" and source.files
            raise (
                BadFile(f"{error} Or use --on-bad-row skip to set this file aside and go on.") if can_skip else error
            ) from None
        *earlier, entry = snapshot.sample.history
        # Written first and under the batch's name, so that a replay replaces it.
        if entry["bad_rows"]:
            store.folder.write(rejected_name(cursor.batch_id), (row.as_line() for row in all_bad_rows(source, job)))
        elif self.is_first_since_start:
            store.folder.delete(rejected_name(cursor.batch_id))
        finished_at = datetime.now(UTC).isoformat(timespec="seconds")
        entry = {**entry, "seconds": round(time.perf_counter() - started, 3), "at": finished_at}
        snapshot = replace(snapshot, sample=replace(snapshot.sample, history=(*earlier, entry)))
        # A table's upkeep and Spark's own batches bring nothing, and must not age the sample.
        is_time_step = has_files or entry["rows"] or entry["bad_rows"] or entry["long_rows"]
        snapshot = replace(snapshot if is_time_step else before, reading=source.reading, cursor=cursor)
        store.save(self.next_number, snapshot)
        self.snapshot, self.next_number, self.is_first_since_start = snapshot, self.next_number + 1, False
        if is_time_step:
            log_batch(entry)

    def _surveyed(self, source: Source) -> Source:
        source = replace(source, item_type=source.item_type or self.item_type)
        if not self.is_surveyed:
            source, self.is_surveyed = surveyed(source)
            self.item_type = source.item_type
        return source.omitting_nulls() if self.is_surveyed or self.snapshot.sample.tally.language else source

    def publish(self, spark: SparkSession) -> None:
        if self.outputs.output or self.outputs.summary:
            sample = self.snapshot.sample
            table = tabulate(sample)
            write_patterns(spark, table, self.outputs)
            self.outputs.write_summary(full_summary(sample, table) | self.own_summary(), opener_for(spark))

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
