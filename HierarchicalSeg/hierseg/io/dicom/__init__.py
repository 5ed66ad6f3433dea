"""Scans in DICOM folders."""
