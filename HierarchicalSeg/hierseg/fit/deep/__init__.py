"""The learnt classifier of the deep structures. It belongs to the shipped atlas, and sees one hemisphere at a time."""
