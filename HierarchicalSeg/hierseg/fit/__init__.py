"""Fitting an atlas to a head, and judging the fit. `driver.fit_head` lists the steps."""
