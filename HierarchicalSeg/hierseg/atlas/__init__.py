"""The atlas type, building one, and fitting one to a scan."""
