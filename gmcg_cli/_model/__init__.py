"""Problems: the interface that solvers see, and the sources that provide it."""
