"""What users ask for, each a thin layer on the engine."""
