"""List the exact association rules of bounded input. Takes the options of `rps rules`.

    spark-submit jobs/rules.py hdfs:///data/baskets -n 100 --output hdfs:///out/rules.parquet

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("rules", "--engine", "spark")
