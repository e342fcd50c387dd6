"""The formats that are gridstep's own: results, checkpoints and journals."""
