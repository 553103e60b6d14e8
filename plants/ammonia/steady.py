"""Steady states of the whole column, where the effluent preheats the feed that makes it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from plants.ammonia.beds import plug_flow
from plants.ammonia.column import (
    BYPASS_SPAN,
    BedModel,
    Column,
    Design,
    Operation,
    exchanger,
    mix,
)

HOTTEST_INLET = 780.0  # K; the search for a steady state goes down from here
SEARCH_STEP = 2.0  # K


@dataclass(frozen=True)
class SteadyState:
    """A column at rest, and how it is run."""

    run: Operation
    column: Column

    @property
    def inlets(self) -> list[float]:
        """The temperature at the start of each bed, in K."""
        return list(self.column.T[:, 0].tolist())

    @property
    def production(self) -> float:
        """Ammonia made, in kmol/h."""
        return self.column.production(self.run)

    def surplus(self, bypass: float) -> float:
        """How much hotter than bed 1's inlet, in K, the exchanger makes the feed at this bypass."""
        run = replace(self.run, bypass=bypass)
        preheat, _ = exchanger(self.column.design, run, self.column.outlets[-1])
        return mix(preheat, run.feed_temperature, 1 - bypass) - self.inlets[0]

    def bypass(self) -> float:
        """The bypass that holds bed 1's inlet, or the end of its travel that comes closest."""
        if self.surplus(0.0) <= 0:
            return 0.0
        if self.surplus(BYPASS_SPAN) >= 0:
            return BYPASS_SPAN
        return _root(self.surplus, 0.0, BYPASS_SPAN)


def once_through(
    design: Design, run: Operation, inlet: float, model: BedModel = plug_flow
) -> SteadyState:
    """The beds at rest with bed 1's inlet given, whether or not the exchanger can supply it."""
    column = Column(design)
    column.settle(run, [inlet], model)
    return SteadyState(run, column)


def steady_state(design: Design, run: Operation, model: BedModel = plug_flow) -> SteadyState:
    """The hottest of up to three steady states: the lit one, if there is one."""

    def surplus(inlet: float) -> float:
        return once_through(design, run, inlet, model).surplus(run.bypass)

    low = high = HOTTEST_INLET
    while surplus(high) > 0:
        high += SEARCH_STEP
    while surplus(low) < 0:
        low, high = low - SEARCH_STEP, low
    return once_through(design, run, _root(surplus, low, high), model)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-10))
