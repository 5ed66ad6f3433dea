"""Whole-brain labelling with an anisotropic, non-stationary Markov random field (Fischl et al. 2002)."""
