"""Training the classifier of lesions."""
