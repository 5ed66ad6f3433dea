"""Many scans: batches, validation, statistics and norms. Its libraries are the `study` extra, imported when needed."""
