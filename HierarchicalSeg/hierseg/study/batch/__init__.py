"""A method over many scans."""
