"""The white and the pial surface of each hemisphere, and the thickness between them."""
