"""The steps of train_tissue_classifier.py."""
