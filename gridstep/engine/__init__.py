"""The per-unit problem, its KKT system, the Newton loop and the homotopy scheduler."""
