"""List what differs between two groups of rows. Takes the options of `rps compare`.

    spark-submit jobs/compare.py table:shop.today --against table:shop.past --columns all

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("compare", "--engine", "spark")
