import pytest

from rps_spark.spark.session import open_session
from tests.cluster.processes import QUICK_JVM, ROOT, jars, run


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The environment that `scripts/package` packs."""
    folder = tmp_path_factory.mktemp("dist")
    run([ROOT / "scripts" / "package", folder], folder / "package.log")
    return folder / "rps_env.tar.gz"


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """With every connector, and with retries. Jars load with the JVM, so these tests need a pytest of their own."""
    warehouse = tmp_path_factory.mktemp("warehouse")
    conf = {
        "spark.jars": jars("kafka", "delta", "iceberg", "s3"),
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.sql.warehouse.dir": str(warehouse / "delta"),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(warehouse / "iceberg"),
    }
    with open_session("local[2,2]", None, conf, None) as session:
        yield session
