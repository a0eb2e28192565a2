"""List the exact top patterns of bounded input. Takes the options of `rps top`.

    spark-submit jobs/top.py hdfs:///data/baskets -n 100 --output hdfs:///out/top.parquet

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("top", "--engine", "spark")
