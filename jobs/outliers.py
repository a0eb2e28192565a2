"""Score rows against a state, on the executors. Takes the options of `rps outliers`.

    spark-submit jobs/outliers.py hdfs:///state table:shop.today --output table:shop.scores

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("outliers", "--engine", "spark")
