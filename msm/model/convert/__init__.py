"""Models from, and to, the objects of other libraries: graphs and matrices."""
