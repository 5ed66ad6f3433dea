"""The outline of each cerebral hemisphere, by the intensity of the choroid plexus (Worth et al. 1997)."""
