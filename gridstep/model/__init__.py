"""The case and the result as columns with units, their validation and the independent check."""
