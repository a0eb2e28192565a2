"""The sampler that Python programs hold."""

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from rps_spark.answers.opener import Opener, Sampled
from rps_spark.cluster.cluster_mode import warn_unless_lasting
from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError
from rps_spark.option_names import Interface, called_from
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import SamplerKeywords
from rps_spark.reading.chunks import BadRow
from rps_spark.reading.files.locations import locations_in
from rps_spark.reading.python_batches import check_not_spark, is_spark
from rps_spark.sampling.sample import Sample
from rps_spark.schema.input_schema import InputSchema
from rps_spark.state.key_index import KeyIndex
from rps_spark.state.keyed import merged_states
from rps_spark.state.periods import with_periods
from rps_spark.state.pickling import as_pickled, from_pickled
from rps_spark.state.sketches import from_sketch, to_sketch
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.state.stored_options import merged_schema
from rps_spark.state.tables import state_table
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.replanning import with_fitting_plan
from rps_spark.tasks.updating import update_state

if TYPE_CHECKING:
    import pandas as pd


class PatternSampler(Sampled):
    """Keeps k independent draws of a pattern, each in proportion to its damped support or utility.

    Each `update` is one time step, unless `batch_size` or `time_col` says otherwise.

    >>> sampler = PatternSampler(k=1000, max_norm=2, seed=1)
    >>> _ = sampler.update([["milk", "eggs"], ["milk"]])
    >>> sampler.patterns()["items"].tolist()[0]
    ['milk']
    >>> sampler.summary()["rows"]
    2
    """

    @with_keywords
    def __init__(self, k: int | None = None, **options: Unpack[SamplerKeywords]) -> None:
        """Start an empty reservoir of `k` slots, 10,000 by default."""
        checked = make_options({"k": k, **options})
        self._snapshot = Snapshot(Sample(checked.settings), checked.schema)
        self.rejected: list[BadRow] = []
        """The rows set aside under `on_bad_row="skip"`, each with its source, place, reason and text."""

    def __getstate__(self) -> dict[str, Any]:
        return as_pickled(self._snapshot) | {"rejected": list(map(tuple, self.rejected))}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._snapshot = from_pickled(attributes)
        self.rejected = [BadRow(*row) for row in attributes["rejected"]]

    @property
    def _sample(self) -> Sample:
        return self._snapshot.sample

    @property
    def _schema(self) -> InputSchema:
        return self._snapshot.schema

    @called_from(Interface.PYTHON)
    def update(self, batch: Any) -> "PatternSampler":
        """Take in lists, lists of lists (sequences), dicts of utilities, a pandas or Arrow table, or paths.

        If the batch is refused, the sampler is as it was.
        """
        check_not_spark(batch)
        options = Options(self._sample.settings, self._schema, item_names=self._sample.tally.names)
        return self._add(Opener().engine(batch, options), exact_ages=True)

    def _add(self, engine: Engine, exact_ages: bool) -> "PatternSampler":
        rejected: list[BadRow] = []
        # Its groups are formed within each batch.
        taken = replace(self._snapshot.taken, knows_groups=False)
        # A stream that goes on from here passes over these files.
        taken = taken.with_files(engine.files) if engine.files else replace(taken, has_other_rows=True)
        before = replace(self._snapshot, taken=taken, groups=KeyIndex())
        updated = update_state(with_fitting_plan(before, engine), engine, exact_ages, rejected.append)
        if engine.files:
            updated = replace(updated, schema=updated.schema.in_format_of(self._schema))
        self._snapshot = updated
        self.rejected += rejected
        return self

    @called_from(Interface.PYTHON)
    def merge(self, other: "PatternSampler") -> "PatternSampler":
        """Take in what `other` has seen. Both must have the same options, and should have different seeds.

        Their time steps are taken to run on the same clock.
        """
        if not isinstance(other, PatternSampler) or other is self:
            raise InputError("merge takes another PatternSampler, which has seen other rows.")
        # The draws of a key follow from its rows too.
        if other._sample.settings.seed == self._sample.settings.seed and not self._schema.by:
            warnings.warn(
                "both samplers have the same seed, so their slots are not independent of each other. "
                "Give each its own seed.",
                stacklevel=3,
            )
        schema = merged_schema(self._snapshot, other._snapshot)
        theirs = other._snapshot
        merged = with_periods(merged_states(self._snapshot, theirs), theirs.periods, theirs.ledger)
        self._snapshot = replace(merged, schema=schema, groups=KeyIndex())
        self.rejected += other.rejected
        return self

    def patterns(self) -> "pd.DataFrame":
        """Return a row for each distinct pattern, most drawn first. With `by`, those of one key after another.

        Its columns are `items` or `sequence`, `norm` (int), `count` (int) and `share` (float) of the slots, and the
        `estimate` of its support or utility with the 95% interval from `low` to `high` (float).
        """
        return state_table(self._snapshot).table.to_pandas()

    def summary(self) -> dict[str, Any]:
        """Return the totals that `--summary` writes, with the warnings that the command line would print."""
        return state_table(self._snapshot).summary

    @called_from(Interface.PYTHON)
    def save(self, state: str | os.PathLike[str]) -> None:
        """Store the sampler in a folder, from which `load`, `rps show` and `rps stream` go on.

        It replaces an earlier sampler in that folder, but not a stream or a classifier.
        """
        warn_unless_lasting(os.fspath(state))
        Store(open_folder(os.fspath(state))).save_alone(self._snapshot)

    @classmethod
    @called_from(Interface.PYTHON)
    def load(cls, state: str | os.PathLike[str]) -> "PatternSampler":
        """Open what `save`, `rps sample --state` or a stream has stored."""
        return PatternSampler._of(Store(open_folder(os.fspath(state))).load())

    @called_from(Interface.PYTHON)
    def to_bytes(self) -> bytes:
        """Return the sampler as a sketch, which `from_bytes` and the SQL functions open."""
        if self._schema.by:
            raise InputError("a sketch holds one sample, and this sampler has one for each key. Use sketch_by.")
        return to_sketch(self._sample, self._schema)

    @classmethod
    @called_from(Interface.PYTHON)
    def from_bytes(cls, sketch: bytes) -> "PatternSampler":
        """Open a sketch from `to_bytes`, `sketch_by`, `--sketches` or `rps_merge`."""
        return PatternSampler._of(from_sketch(sketch))

    @staticmethod
    def _of(stored: Snapshot) -> "PatternSampler":
        """Make a sampler of a state's samples, without its stream's place or its classifier."""
        taken = stored.taken
        if stored.cursor:
            sampled_from = tuple(filter(None, [*taken.sampled_from, stored.cursor.source]))
            taken = replace(taken, sampled_from=sampled_from, table_start=None, version=None, skips_counted_to=None)
        indexes: dict[str, Any] = stored.indexes
        sampler = PatternSampler()
        sampler._snapshot = Snapshot(stored.sample.drawn(), stored.schema, taken=taken, ledger=stored.ledger, **indexes)
        return sampler

    def __repr__(self) -> str:
        settings = self._sample.settings
        return f"PatternSampler(k={settings.k}, measure={settings.measure!r}, rows={self._sample.tally.rows})"


@with_keywords
def sample_dataframe(df: Any, k: int | None = None, **options: Unpack[SamplerKeywords]) -> PatternSampler:
    """Sample the patterns of a bounded Spark DataFrame, or of paths or a `table:`. The sampler can go on in process.

    With `batch_size` and damping, a sorted DataFrame is cached while it is sampled, since it is read twice.
    """
    checked = make_options({"k": k, **options})
    if not (is_spark(df) or locations_in(df)):
        raise InputError(
            f"a Spark DataFrame or a path is wanted, not a {type(df).__name__}. For other data use PatternSampler."
        )
    engine = Opener().engine(df, checked, "Pass it to sample_stream.")
    return PatternSampler._of(Snapshot(Sample(checked.settings), checked.schema))._add(engine, exact_ages=False)
