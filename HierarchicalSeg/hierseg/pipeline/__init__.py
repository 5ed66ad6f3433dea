"""From a run's inputs to a fitted atlas. It joins the file formats to the methods, for one head at a time."""
