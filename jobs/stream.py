"""Keep a reservoir current with Structured Streaming. Takes the options of `rps stream`.

    spark-submit jobs/stream.py hdfs:///incoming --state hdfs:///state/rps --available-now

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("stream")
