"""The public functions: they check their arguments, hand the work down, and wrap what comes back."""
