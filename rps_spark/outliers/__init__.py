"""Score rows by how unlike a state's kept rows they are."""
