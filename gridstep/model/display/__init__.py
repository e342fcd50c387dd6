"""Cases and results as a terminal or a notebook shows them."""
