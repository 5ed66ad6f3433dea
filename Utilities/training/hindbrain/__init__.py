"""The steps of train_hindbrain_classifier.py."""
