"""The steps of train_deep_classifier.py."""
