"""Sample bounded input once. Takes the options of `rps sample`.

    spark-submit jobs/sample.py hdfs:///data/kddcup99 --max-norm inf --output hdfs:///out/patterns.parquet

docs/guides/deployment.md shows how to ship the package to a cluster.
"""

from rps_spark.cli import run

if __name__ == "__main__":
    run("sample", "--engine", "spark")
