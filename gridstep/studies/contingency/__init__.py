"""The post-contingency OPF by homotopy, after Park, Glista, Lavaei and Sojoudi."""

from gridstep.studies.contingency.study import contingencies

__all__ = ["contingencies"]
