"""The controller's own column, which runs beside the real one and predicts every reading.

Each part is fed with readings, not with the parts before it: a bed gets its inlet thermocouple,
a mixer the outlet before it and the flow meters. A fault so shows only in the residuals next to
it. Where a reading is Bad or distrusted, the twin's prediction takes its place.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from controllers.diagnosis import Diagnoser
from plants.ammonia.beds import Array
from plants.ammonia.column import Column, Design, Operation, exchanger, opened
from plants.ammonia.plant import SENSORS, readings
from plants.ammonia.tags import ACTIVITIES, DESIGN, VALVES

INLETS, OUTLETS, METERS = (slice(i, i + 4) for i in map(SENSORS.index, ("TI1", "TO1", "FT1")))
FEED, PRESSURE = SENSORS.index("TF"), SENSORS.index("PT")


class View(NamedTuple):
    """The column as the twin sees it."""

    predicted: list[float]  # each of SENSORS, from the others
    run: Operation
    inlets: list[float]
    effluent: float


@dataclass
class Twin:
    column: Column
    belief: Mapping[str, float]  # the offset of each valve, sensor and disturbance
    distrusted: Collection[str] = ()
    pinned: Mapping[str, float] = field(default_factory=dict)  # stands in for a valve's command

    @classmethod
    def fresh(cls, belief: Mapping[str, float]) -> "Twin":
        """A twin at rest at the design point."""
        column = Column(Design())
        column.settle(DESIGN, [683.0])
        return cls(column, belief)

    def convinced(self, diagnoser: Diagnoser) -> "Twin":
        """The same column, allowing for the faults that the diagnoser believes in."""
        faults = dict(diagnoser.belief), set(diagnoser.distrusted), dict(diagnoser.pinned)
        return Twin(self.column, *faults)

    def corrected(self, measured: Array) -> Array:
        """The readings without the offsets that they are believed to have."""
        offsets: Array = np.array([self.belief[name] for name in SENSORS])
        return measured - offsets

    def view(self, measured: Array, positions: Array) -> View:
        """Compare `measured`, which is corrected, with the column's present state."""
        known = [
            np.nan if name in self.distrusted else value
            for name, value in zip(SENSORS, measured.tolist(), strict=True)
        ]
        assumed = self._assumed(positions)
        run = Operation(
            list(map(_either, known[METERS], assumed.flows)),
            min(assumed.bypass, 0.99),
            _either(known[FEED], assumed.feed_temperature),
            _either(known[PRESSURE], assumed.pressure),
            assumed.activities,
            assumed.ua_factor,
        )
        outlets = list(map(_either, known[OUTLETS], self.column.outlets))
        predicted = readings(self.column, run, outlets)
        predicted[METERS] = assumed.flows
        predicted[FEED], predicted[PRESSURE] = assumed.feed_temperature, assumed.pressure
        inlets = list(map(_either, known[INLETS], predicted[INLETS]))
        return View(predicted, run, inlets, outlets[-1])

    def advance(self, view: View, dt: float) -> None:
        self.column.advance(view.run, view.inlets, view.effluent, dt)

    def settled(self, measured: Array, positions: Array) -> "Twin":
        """The twin as it would come to rest if these readings, which are corrected, stayed."""
        twin = replace(self, column=replace(self.column, T=self.column.T.copy()))
        column = twin.column
        column.X = column.X.copy()
        # Each missing reading makes one part wait for the part before it.
        for _ in range(1 + min(len(self.distrusted), 3)):
            view = twin.view(measured, positions)
            column.settle(view.run, view.inlets)
            column.preheat, _ = exchanger(column.design, view.run, view.effluent)
        return twin

    def _assumed(self, positions: Array) -> Operation:
        """The operation that the commands and the believed faults imply."""
        belief, valves = self.belief, zip(VALVES, positions.tolist(), strict=True)
        return opened(
            [self.pinned.get(valve, at) + belief[valve] for valve, at in valves],
            feed_temperature=DESIGN.feed_temperature + belief["feed_temperature"],
            pressure=DESIGN.pressure + belief["pressure"],
            activities=[max(1 + belief[name], 0.0) for name in ACTIVITIES],
            ua_factor=max(1 + belief["ua_factor"], 0.0),
        )


def _either(reading: float, estimate: float) -> float:
    return reading if reading == reading else estimate
