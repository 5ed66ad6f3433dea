"""From nodes to nodes, without a widget."""
