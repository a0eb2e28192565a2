"""Everything that imports pyspark: sources, UDFs, the micro-batch step and the ML estimator."""
