"""The folder of a stream's predictions. It has a folder for each batch, and belongs to one state."""

import re
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession

from rps_spark.cluster.locations import open_folder, opener_for, spark_location
from rps_spark.errors import InputError
from rps_spark.option_names import option
from rps_spark.spark.private import PATHS_ARE_NO_GLOBS
from rps_spark.spark.shared_disk import write_whole
from rps_spark.state.checkpoint import last_batch
from rps_spark.state.rejected import batch_name
from rps_spark.state.store import SNAPSHOTS, Store
from rps_spark.storage.folder import write_file
from rps_spark.storage.paths import local_path
from rps_spark.storage.permissions import Umask, make_folder, narrow, umask_of

OWNER = "_state"


def claim_predictions(spark: SparkSession, location: str, store: Store, state: str) -> None:
    """Mark a folder as a state's. Refuse one with another state's batches, which this one's would replace."""
    folder = open_folder(location, spark)
    batches = [found[1] for name in folder.names("") if (found := re.fullmatch(r"batch-(\d{12}|start)", name))]
    owner = folder.read(OWNER)
    is_ours = owner == state.encode() if owner else bool(store.numbers())
    planned = last_batch(store, "offsets")
    if batches and (not is_ours or any(batch.isdigit() and int(batch) > planned for batch in batches)):
        raise InputError(
            f"{option('predictions', location)} holds the batches of another state, which would be overwritten. Name "
            f"a new folder. If this state has only been moved, delete the file {OWNER} there."
        )
    umask = _umask_of_state(state)
    make_folder(location, umask)
    if owner != state.encode():
        write_file(f"{location}/{OWNER}", [state.encode()], opener_for(spark), umask)


def write_predictions(lines: DataFrame, location: str, batch_id: int, state: str) -> None:
    """Write a batch's folder. A batch that is run again replaces its own, so no row is there twice."""
    folder = f"{location}/batch-{batch_name(batch_id)}"

    def write(rows: DataFrame) -> DataFrame:
        rows.write.mode("overwrite").text(spark_location(folder))
        return rows.sparkSession.read.options(**PATHS_ARE_NO_GLOBS).text(spark_location(folder))

    write_whole(lines, folder, write)
    if path := local_path(folder):
        narrow([Path(path)], _umask_of_state(state))


def _umask_of_state(state: str) -> Umask:
    """Return what the state withholds, which is all that its input does."""
    path = local_path(state)
    return None if path is None else umask_of(Path(path, SNAPSHOTS))
