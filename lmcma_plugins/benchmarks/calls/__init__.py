"""Problems that people type, each solved by one call with default arguments."""
