"""Say what has changed in each period of bounded input. Takes the options of `rps changes`.

    spark-submit jobs/changes.py hdfs:///data/events --time-col at --period 1d --output hdfs:///out/changes.parquet

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("changes", "--engine", "spark")
