"""The two learnt classifiers of the shipped atlas: one for the tissues around the cortex, and one for the deep structures."""
