"""Problems and their solvers. Nothing here knows about pictures."""
