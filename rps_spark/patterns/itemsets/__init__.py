"""The languages of itemsets, with and without utilities."""
