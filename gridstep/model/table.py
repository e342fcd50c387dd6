"""Immutable tables of NumPy columns, one row per element."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from gridstep.model.errors import CaseError, require


def column(dtype: type, default: object = None, *, ndim: int = 1) -> Any:
    """Declare a column. One without a default must be given, unless the table has no rows.

    A column with `ndim` 2 holds a list per row, padded at the end with its default.
    """
    return dataclasses.field(default=None, metadata={"dtype": dtype, "default": default, "ndim": ndim})


class Table:
    """Equally long, read-only columns. The constructor copies its input, and repeats scalars on every row."""

    _declared: ClassVar[tuple[dataclasses.Field[Any], ...]]

    if TYPE_CHECKING:

        def __init__(self, **columns: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False, repr=False)
        cls._declared = dataclasses.fields(cls)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        fields = self._fields()
        given = {f.name: self._convert(f, v) for f in fields if (v := getattr(self, f.name)) is not None}
        lengths = {name: len(values) for name, values in given.items() if values.ndim}
        rows = max(lengths.values(), default=1 if given else 0)
        if any(length != rows for length in lengths.values()):
            raise CaseError(f"{type(self).__name__}: columns differ in length: {lengths}")
        for field in fields:
            values = self._fill(field, given.get(field.name), rows)
            values.flags.writeable = False
            object.__setattr__(self, field.name, values)

    @classmethod
    def _fields(cls) -> tuple[dataclasses.Field[Any], ...]:
        return cls._declared

    def _convert(self, field: dataclasses.Field[Any], value: Any) -> np.ndarray:
        dtype, ndim = field.metadata["dtype"], field.metadata["ndim"]
        try:
            if ndim == 2 and isinstance(value, list | tuple):
                value = _pad(value, field.metadata["default"], dtype)
            source = np.asarray(value)
            if dtype is int and source.dtype.kind == "f" and not _whole(source):
                raise ValueError("it must hold whole numbers")
            frozen = source.dtype.kind == np.dtype(dtype).kind and source.base is None
            frozen = frozen and not source.flags.writeable and (dtype is str or source.dtype == dtype)
            values = source if frozen else np.array(source, dtype=dtype, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise CaseError(f"{self._where(field)}: {error}") from None
        if values.ndim != ndim and not (values.ndim == 0 and ndim == 1):
            raise CaseError(f"{self._where(field)}: expected {ndim} dimension(s), got shape {values.shape}")
        return values

    def _fill(self, field: dataclasses.Field[Any], values: np.ndarray | None, rows: int) -> np.ndarray:
        dtype, default = field.metadata["dtype"], field.metadata["default"]
        if values is not None:
            return values if values.ndim else np.full(rows, values)
        if field.metadata["ndim"] == 2:
            return np.empty((rows, 0), dtype)
        if default is None and rows:
            raise CaseError(f"{self._where(field)} is required")
        return np.full(rows, np.array(default or dtype(), dtype))

    def _where(self, field: dataclasses.Field[Any]) -> str:
        return f"{type(self).__name__}.{field.name}"

    def __len__(self) -> int:
        return len(getattr(self, self._fields()[0].name))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} rows: {', '.join(self.columns())})"

    def _repr_html_(self) -> str:
        from gridstep.model.display.notebook import table_html

        return table_html(self)

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        self.__dict__.update(state)
        self.__post_init__()  # a copy sent to another process is read-only too

    def columns(self) -> dict[str, np.ndarray]:
        """The columns by name, in their declared order."""
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def replace(self, **columns: Any) -> Self:
        """A table with these columns replaced. The others are shared, not copied."""
        if unknown := columns.keys() - self.columns().keys():
            raise CaseError(f"{type(self).__name__} has no column {', '.join(sorted(unknown))}")
        return type(self)(**(self.columns() | columns))

    def take(self, rows: Any) -> Self:
        """A table of the rows that an index array or a mask selects."""
        return type(self)(**{name: values[rows] for name, values in self.columns().items()})

    def extend(self, other: Self) -> Self:
        """A table with the rows of `other` after these."""
        joined = {}
        for field in self._fields():
            parts = [getattr(self, field.name), getattr(other, field.name)]
            if field.metadata["ndim"] == 2:
                width, fill = max(part.shape[1] for part in parts), field.metadata["default"]
                parts = [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=fill) for p in parts]
            joined[field.name] = np.concatenate(parts)
        return type(self)(**joined)

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        pandas = require("pandas", "pandas", "to_pandas()")
        return pandas.DataFrame({k: v if v.ndim == 1 else v.tolist() for k, v in self.columns().items()})


def _whole(values: np.ndarray) -> bool:
    return bool(np.all((values == np.round(values)) & (np.abs(values) <= 2**53)))


def _pad(rows: list[Any] | tuple[Any, ...], fill: object, dtype: type) -> np.ndarray:
    padded: np.ndarray = np.full(
        (len(rows), max(map(len, rows), default=0)), fill, float if dtype is int else dtype
    )
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded
