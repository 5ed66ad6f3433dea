"""The tables that users write."""
