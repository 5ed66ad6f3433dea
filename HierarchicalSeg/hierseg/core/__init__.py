"""The types that every other package shares: volumes, labels, sparse maps, results, errors and the run."""
