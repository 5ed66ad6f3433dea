"""Files of any kind: checking them, sharing them with other programs, and writing them whole."""
