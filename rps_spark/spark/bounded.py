"""Sample a bounded source once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame

from rps_spark.answers.sampler import PatternSampler, sampler_of
from rps_spark.errors import InputError
from rps_spark.reading.chunks import BadRow
from rps_spark.sampling.sample import Sample
from rps_spark.spark.bad_rows import all_bad_rows
from rps_spark.spark.passes import Source
from rps_spark.spark.shortlists import shortlist_batch
from rps_spark.spark.sources.frames import frame_source
from rps_spark.spark.surveys import surveyed
from rps_spark.tasks.checking import Clock, finished
from rps_spark.tasks.options import Job, make_job


def sample_dataframe(df: DataFrame, k: int | None = None, **options: Any) -> PatternSampler:
    """Sample the patterns of a bounded DataFrame. Options are those of `PatternSampler`, which is returned."""
    job = make_job({"k": k, **options})
    source = frame_source(df, job.reading)
    if df.isStreaming:
        raise InputError("this DataFrame is streaming. Pass it to sample_stream.")
    rejected: list[BadRow] = []
    sample, job = sample_source(surveyed(source)[0], job, rejected.append, exact_ages=False)
    sampler = sampler_of(sample, job.reading)
    sampler.rejected = rejected
    return sampler


def sample_source(source: Source, job: Job, keep: Callable[[BadRow], None], exact_ages: bool) -> tuple[Sample, Job]:
    """The sample of a surveyed source, and `job` with the source's reading."""
    job, empty = replace(job, reading=source.reading), Sample(job.settings)
    batch = shortlist_batch(source, job, Clock.of(empty), exact_ages).shortlist
    if batch.tally.bad_rows:
        for bad_row in all_bad_rows(source, job):
            keep(bad_row)
    return finished(empty, batch, job), job
