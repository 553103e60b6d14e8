"""What `simulate` returns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from plants.core.errors import unknown
from plants.core.loops import Loop
from plants.core.tags import Tag
from server.engine.engine import Engine
from server.engine.table import Row, columns


class Result(Mapping[str, NDArray[Any]]):
    """The columns of a run by name, as NumPy arrays."""

    def __init__(
        self, data: dict[str, NDArray[Any]], tags: Mapping[str, Tag], loops: Mapping[str, Loop]
    ) -> None:
        self._data = data
        self.tags, self.loops = tags, loops
        self.final: dict[str, Any] = {}  # every tag at the end, arrays and JSON too
        self.failure: str | None = None  # why the plant stopped, if it did

    @classmethod
    def of(cls, engine: Engine, rows: Sequence[Row]) -> Self:
        names = [tag.name for tag in columns(engine.tags.values())]
        data = {
            name: np.array(cells)
            for name, cells in zip(names, zip(*rows, strict=True), strict=True)
        }
        result = cls(data, engine.tags, engine.loops)
        engine.refresh_profiles()
        result.final, result.failure = dict(engine.values), engine.failure
        return result

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._data:
            raise KeyError(str(unknown("column", name, self._data)))
        return self._data[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)
