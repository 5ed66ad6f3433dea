"""Norms: what to expect of a person, and how far one lies from it."""
