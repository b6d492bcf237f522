"""A table of numbers whose columns have known roles."""

from typing import NamedTuple

from hkverify.arrays import Array


class Column(NamedTuple):
    """What one column holds.

    `role` is "t", "step", "q", "p", "S", "M" or "error"; or "value" for complex numbers, and "re"
    and "im" for their parts; or empty, for a column that is not used.
    """

    role: str
    #: What sorts the columns of one role, such as the 2 of q2, and pairs "re" with "im".
    key: str = ""
    #: The size of its unit in atomic units, if the header names one.
    unit: float | None = None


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

    def real(self, place: int) -> Array:
        """One real column, in atomic units if its unit is known."""
        return self.array[:, place].real * (self.columns[place].unit or 1.0)

    def complex_values(self) -> list[Array]:
        """Each complex quantity, whether it takes one column or two."""
        imaginary = {self.columns[k].key: self.array[:, k].real for k in self.find("im")}
        values = []
        for column, numbers in zip(self.columns, self.array.T, strict=True):
            if column.role == "re":
                values.append(numbers + 1j * imaginary[column.key])
            elif column.role == "value":
                values.append(numbers + 0)  # a copy, in which −0 is 0
        return values
