"""How studies run: many items on threads or a cluster, and how a caller stops them."""
