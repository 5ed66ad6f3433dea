"""The learnt classifiers of the shipped atlas: for the tissues around the cortex, the deep structures and the hindbrain."""
