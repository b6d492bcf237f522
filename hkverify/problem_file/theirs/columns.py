"""A table of numbers whose columns have known roles."""

from itertools import groupby
from typing import NamedTuple, Self

from hkverify.arrays import Array
from hkverify.units import Unit


class Column(NamedTuple):
    """What one column holds.

    `role` is "t", "step", "q", "p", "S", "M" or "error"; or "value" for complex numbers, and "re"
    and "im" for their parts; or empty, for a column that is not used.
    """

    role: str
    #: What sorts the columns of one role, such as the 2 of q2, and pairs "re" with "im".
    key: str = ""
    #: Its unit, once that is known.
    unit: Unit | None = None
    #: Its name in the header, if there is one.
    name: str = ""


UNUSED = Column("")
#: The roles of which a table needs one, to place its values in time or space.
AXES = "t", "step", "q"


class LabelledArray(NamedTuple):
    """The numbers (rows, K) as they were written, and the K columns' roles."""

    array: Array
    columns: list[Column]

    def find(self, role: str) -> list[int]:
        """The places of the columns with that role, by their keys: q2 comes before q10."""
        places = [k for k, column in enumerate(self.columns) if column.role == role]
        return sorted(places, key=lambda k: (len(self.columns[k].key), self.columns[k].key))

    def unit(self, place: int) -> Unit:
        """That column's, which is atomic unless another is known."""
        return self.columns[place].unit or Unit()

    def lacks_unit(self, role: str) -> bool:
        return any(self.columns[place].unit is None for place in self.find(role))

    def with_units(self, units: dict[int, Unit]) -> Self:
        """With these units, by place, for the columns that have none."""
        columns = [
            column._replace(unit=column.unit or units.get(place))
            for place, column in enumerate(self.columns)
        ]
        return self._replace(columns=columns)

    def with_unit(self, role: str, unit: Unit) -> Self:
        """With this unit for the columns of that role that have none."""
        return self.with_units(dict.fromkeys(self.find(role), unit))

    def without(self, places: list[int]) -> Self:
        """With these columns unused."""
        columns = [
            Column("", name=column.name) if place in places else column
            for place, column in enumerate(self.columns)
        ]
        return self._replace(columns=columns)

    def real(self, place: int) -> Array:
        """One real column, in atomic units."""
        return self.array[:, place].real * self.unit(place).size

    def complex_values(self) -> list[Array]:
        """Each complex quantity as it was written, whether it takes one column or two."""
        imaginary = {self.columns[k].key: self.array[:, k].real for k in self.find("im")}
        values = []
        for column, numbers in zip(self.columns, self.array.T, strict=True):
            if column.role == "re":
                values.append(numbers + 1j * imaginary[column.key])
            elif column.role == "value":
                values.append(numbers + 0)  # a copy, in which −0 is 0
        return values

    def describe(self) -> str:
        """What each column was taken for, and in which unit. Neighbours that are alike count up."""
        names = {"re": "Re", "im": "Im", "value": "complex", "q": "x"}
        if self.find("p"):
            names = {"re": "Re R", "im": "Im R", "value": "R"}
        labels = []
        for column in self.columns:
            label = names.get(column.role, column.role)
            if not column.role:
                label = f"{column.name!r} (not tested)" if column.name else "unused"
            elif column.unit:
                label += f" ({column.unit.label})"
            labels.append(label)
        counted = [(label, len(list(alike))) for label, alike in groupby(labels)]
        return ", ".join(label if count == 1 else f"{count} × {label}" for label, count in counted)
