"""One person's visits, labelled together."""
