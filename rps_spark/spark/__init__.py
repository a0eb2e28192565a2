"""Everything that imports pyspark: the Spark engine, its sources, streams and the ML estimator."""
