"""The network as a system of quadratics, on which the bounds and the feasible space both build."""
