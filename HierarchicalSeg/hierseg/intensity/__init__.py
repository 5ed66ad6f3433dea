"""What tissues look like in one scan: mixtures and the bias field."""
