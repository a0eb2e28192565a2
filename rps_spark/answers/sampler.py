"""The sampler that Python programs hold."""

import os
import warnings
from typing import TYPE_CHECKING, Any, Unpack

from rps_spark.answers.engines import open_data
from rps_spark.cluster.cluster_mode import warn_unless_lasting
from rps_spark.cluster.locations import open_folder
from rps_spark.errors import InputError
from rps_spark.local.engine import LocalEngine
from rps_spark.option_names import Interface, called_from
from rps_spark.options.signatures import with_keywords
from rps_spark.options.table import SamplerKeywords
from rps_spark.reading.chunks import BadRow
from rps_spark.reading.options import Reading
from rps_spark.reading.python_batches import is_spark
from rps_spark.sampling.sample import Sample
from rps_spark.state.snapshot import Snapshot
from rps_spark.state.store import Store
from rps_spark.state.stored_options import merged_reading
from rps_spark.tasks.engine import Engine
from rps_spark.tasks.options import Options, make_options
from rps_spark.tasks.sampling import with_batch
from rps_spark.writing.pattern_table import full_summary, tabulate

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame


class PatternSampler:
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
        self._sample = Sample(checked.settings)
        self._reading = checked.reading
        self.rejected: list[BadRow] = []
        """The rows set aside under `on_bad_row="skip"`, each with its source, place, reason and text."""

    @called_from(Interface.PYTHON)
    def update(self, batch: Any) -> "PatternSampler":
        """Take in lists, lists of lists (sequences), dicts of utilities, or a pandas or Arrow table.

        If the batch is refused, the sampler is as it was.
        """
        options = Options(self._sample.settings, self._reading, item_names=self._sample.tally.names)
        return self._add(LocalEngine.of_batch(batch, options), exact_ages=True)

    def _add(self, engine: Engine, exact_ages: bool) -> "PatternSampler":
        rejected: list[BadRow] = []
        self._sample = with_batch(self._sample, engine, exact_ages, rejected.append)
        self._reading = engine.options.reading
        self.rejected += rejected
        return self

    @called_from(Interface.PYTHON)
    def merge(self, other: "PatternSampler") -> "PatternSampler":
        """Take in what `other` has seen. Both must have the same options, and should have different seeds."""
        if not isinstance(other, PatternSampler) or other is self:
            raise InputError("merge takes another PatternSampler, which has seen other rows.")
        if other._sample.settings.seed == self._sample.settings.seed:
            warnings.warn(
                "both samplers have the same seed, so their slots are not independent of each other. "
                "Give each its own seed.",
                stacklevel=3,
            )
        reading = merged_reading(Snapshot(self._sample, self._reading), Snapshot(other._sample, other._reading))
        self._sample = self._sample.merge(other._sample)
        self._reading = reading
        self.rejected += other.rejected
        return self

    def patterns(self) -> "pd.DataFrame":
        """Return a row for each distinct pattern, most drawn first."""
        return tabulate(self._sample).to_pandas()

    def summary(self) -> dict[str, Any]:
        """Return the totals that `--summary` writes, with the warnings that the command line would print."""
        return full_summary(self._sample, tabulate(self._sample))

    @called_from(Interface.PYTHON)
    def save(self, state: str | os.PathLike[str]) -> None:
        """Store the sampler in a folder, from which `load`, `rps show` and `rps stream` go on."""
        warn_unless_lasting(os.fspath(state))
        Store(open_folder(os.fspath(state))).save_alone(Snapshot(self._sample, self._reading))

    @classmethod
    @called_from(Interface.PYTHON)
    def load(cls, state: str | os.PathLike[str]) -> "PatternSampler":
        """Open what `save`, `rps sample --state` or a stream has stored."""
        snapshot = Store(open_folder(os.fspath(state))).load()
        return PatternSampler._of(snapshot.sample, snapshot.reading)

    @staticmethod
    def _of(sample: Sample, reading: Reading) -> "PatternSampler":
        sampler = PatternSampler()
        sampler._sample = sample
        sampler._reading = reading
        return sampler

    def __repr__(self) -> str:
        settings = self._sample.settings
        return f"PatternSampler(k={settings.k}, measure={settings.measure!r}, rows={self._sample.tally.rows})"


@with_keywords
def sample_dataframe(df: "DataFrame", k: int | None = None, **options: Unpack[SamplerKeywords]) -> PatternSampler:
    """Sample the patterns of a bounded Spark DataFrame. The sampler that is returned can go on in process."""
    checked = make_options({"k": k, **options})
    if not is_spark(df):
        raise InputError(f"a Spark DataFrame is wanted, not a {type(df).__name__}. For other data use PatternSampler.")
    engine = open_data(df, checked, "Pass it to sample_stream.")
    return PatternSampler._of(Sample(checked.settings), checked.reading)._add(engine, exact_ages=False)
