"""Scans, masks and tracings."""
