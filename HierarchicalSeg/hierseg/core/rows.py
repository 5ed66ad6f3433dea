"""Reading and writing some rows of a long array. NumPy's indexing takes several times as long for short rows."""

import numpy as np

from hierseg.kernels.threads import in_cached_pieces


def rows_of(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """array[rows], for indices or a mask."""
    if rows.dtype == bool:
        rows = np.flatnonzero(rows)
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(array):
        raise IndexError("a row lies beyond its array")
    array, out = np.ascontiguousarray(array), np.empty((len(rows), *array.shape[1:]), array.dtype)
    in_cached_pieces(lambda p: array.take(rows[p], axis=0, out=out[p], mode="clip"), len(rows))
    return out


def put_rows(array: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    """array[rows] = values, for a contiguous array and indices that do not repeat."""
    if not array.flags.c_contiguous:
        raise ValueError("the array is not contiguous")
    if not len(rows):
        return
    whole_row = np.dtype((np.void, array[:1].nbytes))
    target, source = (
        x.reshape(len(x), -1).view(whole_row)[:, 0] for x in (array, np.ascontiguousarray(values, array.dtype))
    )
    in_cached_pieces(lambda p: target.__setitem__(rows[p], source[p]), len(rows))
