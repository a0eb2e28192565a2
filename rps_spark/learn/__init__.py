"""Features, online classifiers, drift and evaluation."""
