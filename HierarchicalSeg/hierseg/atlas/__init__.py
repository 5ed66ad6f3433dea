"""The atlas: its priors, neighbour statistics, intensity classes and kept scans."""
