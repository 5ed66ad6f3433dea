"""Tissue classes by the alternating kernel and mixture estimate, and its two baselines (Lee et al. 2008)."""
