"""The two panels, and all else that touches Qt."""
