"""`python -m rps_spark` is `rps`."""

from rps_spark.cli import run

if __name__ == "__main__":
    run()
