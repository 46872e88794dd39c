"""A warm start builds on earlier results, once the objective has confirmed the best of them."""
