"""The classifiers, one for each paper. Each takes a fitted atlas."""
