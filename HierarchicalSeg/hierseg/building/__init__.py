"""Building an atlas from tracings."""
