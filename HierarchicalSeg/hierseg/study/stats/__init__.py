"""Testing the volumes of a study's table."""
