"""`rps stream --changes`: keep a file or a table of a state's findings."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from rps_spark.answers.change_log import ChangeLog
from rps_spark.answers.changes import Watch
from rps_spark.errors import InputError, log
from rps_spark.phrases import counted
from rps_spark.spark.streaming.batch_sink import BatchSink
from rps_spark.spark.table_outputs import check_table_output, table_name, write_patterns
from rps_spark.state.store import Store
from rps_spark.writing.changes import for_people
from rps_spark.writing.outputs import Outputs
from rps_spark.writing.terminal import patterns_text

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MOST_LOGGED = 10


@dataclass
class ChangeTarget:
    """Where a stream's findings go, and how many new ones this run has put there."""

    outputs: Outputs
    watch: Watch
    inputs: tuple[str, ...]
    is_continuous: bool
    written: int = 0
    _has_published: bool = False

    def publish(self, spark: "SparkSession", store: Store) -> None:
        """Judge what is due, and write the target whole. The state notes the findings first, so a kill loses none."""
        if not store.numbers():
            return
        before = ChangeLog.read(store)
        after, found = before.brought_up_to_date(store, self.watch)
        if after.unwritten is not None or after.revisions != before.revisions:
            after.write(store)
        if after.unwritten is not None or self._may_be_missing(spark):
            write_patterns(spark, after.table(), self.outputs)
        if after.unwritten is not None:
            after._replace(unwritten=None).write(store)
            self.written += after.unwritten
            log.info("%s in %s", counted(after.unwritten, "new finding"), self.outputs.output)
        if found.periods:
            text = patterns_text(for_people(found.answer.table, found.periods, found.histories))
            for line in text.splitlines()[: _MOST_LOGGED + 1]:
                log.info("%s", line)
        if not self._has_published and not found.judged:
            log.warning("%s", found.answer.summary["warnings"][-1])
        self._has_published = True

    def _may_be_missing(self, spark: "SparkSession") -> bool:
        """Tell whether the target may have gone since the last run. A file is cheap to write, so none is looked for."""
        if self._has_published:
            return False
        if not self.outputs.is_table:
            return True
        _, exists = table_name(spark, self.outputs)
        return not exists


@dataclass
class ChangeSink(BatchSink):
    """A sink that checks its target before the first batch, and in a job that keeps running, judges after each."""

    target: ChangeTarget | None = None

    def prepare_outputs(self, spark: "SparkSession", store: Store) -> None:
        assert self.target
        if not self.snapshot.sample.settings.period:
            raise InputError("--changes needs a state with periods. Add --period 1d, and for an older state --rebuild.")
        check_table_output(spark, self.target.outputs, self.target.inputs)

    def publish(self, spark: "SparkSession", store: Store) -> None:
        super().publish(spark, store)
        assert self.target
        if self.target.is_continuous:
            self.target.publish(spark, store)
