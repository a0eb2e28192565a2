"""Follow patterns from period to period in bounded input. Takes the options of `rps trend`.

    spark-submit jobs/trend.py hdfs:///data/orders --time-col at --period 1w --output hdfs:///out/trend.parquet

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("trend", "--engine", "spark")
