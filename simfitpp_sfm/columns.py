"""NumPy records with typed names for their columns. A kernel takes the array, and uses the same names on one record."""

from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .scene import Array

Table = TypeVar("Table", bound="Records")


class Column:
    """Reading gives a view of all rows, and assigning fills them."""

    def __init__(self, kind: str, *shape: int) -> None:
        self.layout = kind, shape

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, records: "Records", owner: type) -> Array:
        return records.array[self._name]

    def __set__(self, records: "Records", values: Any) -> None:
        records.array[self._name] = values


class Records:
    """A subclass lists its `Column`s."""

    DTYPE: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        columns = [(name, *each.layout) for name, each in vars(cls).items() if isinstance(each, Column)]
        cls.DTYPE = np.dtype(columns, align=True)

    def __init__(self, array: Array) -> None:
        self.array = array

    @classmethod
    def zeros(cls: type[Table], number: int) -> Table:
        return cls(np.zeros(number, cls.DTYPE))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self: Table, rows: Array | slice) -> Table:
        return type(self)(self.array[rows])

    def row(self, index: int) -> SimpleNamespace:
        """A copy, with Python's numbers."""
        values = self.array[index : index + 1].copy().item()
        return SimpleNamespace(**dict(zip(self.DTYPE.names or (), values, strict=True)))

    def copy(self: Table) -> Table:
        return type(self)(self.array.copy())
