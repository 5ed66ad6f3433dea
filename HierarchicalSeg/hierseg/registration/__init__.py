"""Transforms from a scan to an atlas or to another scan, and their fitting."""
