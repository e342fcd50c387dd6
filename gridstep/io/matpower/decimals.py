"""Lines of numbers to a matrix, in about half the time that `numpy.loadtxt` needs for a typical table."""

import numpy as np

_EXACT_CHARACTERS = 15  # so many digits, and their power of ten, are exact as doubles
_POWERS_OF_TEN = np.array([float(10**k) for k in range(_EXACT_CHARACTERS + 1)])


def read_matrix(lines: str) -> np.ndarray:
    """The rows of ASCII text that ends in a newline. Raises `ValueError` if it is not a matrix of numbers.

    Whole numbers parse much faster than fractions, so a cell such as 1.035 is read as 1035 / 10^3.
    Both operands are exact, so the quotient is rounded just as `float("1.035")` is.
    """
    text = np.frombuffer(bytearray(b" " + lines.encode("ascii")), np.uint8)
    edges = np.flatnonzero(np.diff(text <= ord(" "))) + 1
    starts, ends = edges[::2], edges[1::2]
    is_odd = ends - starts > _EXACT_CHARACTERS
    is_odd[np.searchsorted(ends, np.flatnonzero(text > ord("9")))] = True  # exponents, Inf and NaN
    odd = np.flatnonzero(is_odd)
    if 20 * len(odd) > len(ends):
        return np.loadtxt(lines.split("\n"), ndmin=2, comments=None)

    odd_values = [float(text[starts[cell] : ends[cell]].tobytes()) for cell in odd]
    for cell in odd:
        text[starts[cell] : ends[cell]] = ord("0")
    points = np.flatnonzero(text == ord("."))
    fractions = np.searchsorted(ends, points)
    has_digit = (text[points - 1] >= ord("0")) | (text[points + 1] >= ord("0"))
    if not (has_digit.all() and np.diff(fractions).all()):
        raise ValueError("a point stands alone, or a cell has two")

    digits = text.tobytes().replace(b".", b"").decode().split("\n")
    matrix = np.loadtxt(digits, np.int64, ndmin=2, comments=None).astype(float)
    cells = matrix.reshape(-1)
    cells[fractions] /= _POWERS_OF_TEN[ends[fractions] - points - 1]
    cells[odd] = odd_values
    return matrix
