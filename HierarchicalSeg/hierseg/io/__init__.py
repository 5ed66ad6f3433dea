"""Every file format, in and out. Below this package no function takes a path."""
