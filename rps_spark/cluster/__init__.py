"""A cluster apart from its Spark jobs: Hadoop's file systems, and a driver that runs in one of its containers."""
