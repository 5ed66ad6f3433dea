"""The public functions: they turn arguments and paths into calls, and do no arithmetic."""
