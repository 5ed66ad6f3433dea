"""Tree-structured EM parcellation with influence parameters for each node (Pohl et al. 2007)."""
