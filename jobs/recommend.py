"""Apply rules to rows, on the executors. Takes the options of `rps recommend`.

    spark-submit jobs/recommend.py table:shop.rules table:shop.today --output table:shop.offers

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("recommend", "--engine", "spark")
