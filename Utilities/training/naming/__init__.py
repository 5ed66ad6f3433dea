"""Training the network that names the cortex."""
