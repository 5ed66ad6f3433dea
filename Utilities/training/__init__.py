"""The steps of the two scripts that train the classifiers."""
