"""Classify labelled rows online; with --state, as a stream. Takes the options of `rps classify`.

    spark-submit jobs/classify.py hdfs:///incoming --state hdfs:///state/rps --predictions hdfs:///out --available-now

The driver needs the extra `learn`. docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("classify", "--engine", "spark")
