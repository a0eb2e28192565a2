"""A new question about rows, whole: it knows nothing of engines, files, grouping or bad rows."""

from rps_spark.answers.opener import Opener
from rps_spark.tasks.options import make_options
from rps_spark.tasks.task import Task


class LongestRow(Task):
    def start(self):
        return 0

    def add(self, total, chunk, rng):
        return max(total, chunk.rows.longest)

    def merge(self, total, other, rng):
        return max(total, other)

    def finish(self, total, tally):
        return total, tally.rows


def longest_row(rows, **options):
    return Opener().engine(rows, make_options(options)).run(LongestRow())
