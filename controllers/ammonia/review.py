"""The periodic look at the residuals: faults, catalyst activity and the exchanger's state."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.ammonia.twin import Twin
from controllers.diagnosis import Block, Cause, Diagnoser, Residual, Setup
from controllers.diagnosis.isolation import Signatures
from plants.ammonia import Ammonia
from plants.ammonia.beds import Array
from plants.ammonia.column import BYPASS_SPAN, Column, Design, Operation, exchanger, mix
from plants.ammonia.tags import ACTIVITIES, FEED_VALVES, INLETS, METERS, OUTLETS, VALVES

TAGS = {tag.name: tag for tag in Ammonia.tags}
THERMOCOUPLES = (*INLETS, *OUTLETS, "TF", "TE")

# In the order of the plant's sensors. A residual also carries the noise of its prediction.
RESIDUALS = (
    Residual(TAGS["TI1"], 0.45, 0.06, quick=False),
    *(Residual(TAGS[name], 0.45, 0.06) for name in INLETS[1:]),
    *(Residual(TAGS[name], 0.45, 0.1, quick=False) for name in OUTLETS),
    *(Residual(TAGS[name], 0.45, 0.06) for name in ("TF", "TE")),
    *(
        Residual(TAGS[name], TAGS[name].noise, 0.4 * TAGS[name].noise, in_motion=0.012)
        for name in METERS
    ),
    Residual(TAGS["PT"], 0.05, 0.05),
    Residual(TAGS["AT"], 2e-4, 1.5e-4, quick=False),
    Residual(TAGS["NH3"], 3.0, 2.5, quick=False),
)
CAUSES = (
    *(Cause(TAGS[name], 0.6, quick=True) for name in FEED_VALVES),
    Cause(TAGS["BV"], 1.5),
    *(Cause(TAGS[name], 1.0) for name in THERMOCOUPLES),
    *(Cause(TAGS[name], TAGS[name].high / 125, quick=True) for name in METERS),
    Cause(TAGS["PT"], 0.8),
    Cause(TAGS["AT"], 0.002),
    Cause(TAGS["NH3"], 25.0),
    Cause(TAGS["feed_temperature"], 3.0, measured=True),
    Cause(TAGS["pressure"], 3.0, measured=True),
    Cause(TAGS["ua_factor"], 0.02),
    *(Cause(TAGS[name], 0.05) for name in ACTIVITIES),
)
SETUP = Setup(RESIDUALS, CAUSES, together=[ACTIVITIES])


@dataclass
class Verdict:
    diagnoser: Diagnoser
    # K, to add to the twin's cells and its preheat, as if it had always held the new belief.
    shift: tuple[Array, float]
    run: Operation  # the best estimate of how the column is run
    inlet: float  # K, of bed 1
    bypass: float  # what the bypass would have to be, were the exchanger clean


def review(diagnoser: Diagnoser, twin: Twin, block: Block, measured: Array) -> Verdict:
    """Judge a block. `measured` is its mean of the readings that the twin was given."""
    positions = np.array([block.positions[valve] for valve in VALVES])

    def at_rest(model: Twin) -> tuple[Array, Column]:
        corrected = model.corrected(measured)
        model = model.settled(corrected, positions)
        return corrected - model.view(corrected, positions).predicted, model.column

    def effect(tag: str, size: float) -> Array:
        allowed_for = replace(twin, belief={**twin.belief, tag: twin.belief[tag] + size})
        return residuals - at_rest(allowed_for)[0]

    residuals, before = at_rest(twin)
    signatures = Signatures(SETUP, effect, twin.belief)
    confirmed = diagnoser.review(signatures, block)
    convinced, after = twin.convinced(diagnoser), before
    if confirmed:
        after = at_rest(convinced)[1]
    elif diagnoser.findings:
        # A valve may just have moved, so its new offset tells nothing about the past.
        lasting = {tag: diagnoser.belief[tag] for tag in (*ACTIVITIES, "pressure")}
        after = at_rest(replace(twin, belief={**twin.belief, **lasting}))[1]
    shift = after.T - before.T, after.preheat - before.preheat

    estimate = replace(convinced, belief=_estimates(diagnoser, signatures))
    view = estimate.view(estimate.corrected(measured), positions)
    commanded = BYPASS_SPAN * block.positions["BV"] / 100
    run = replace(view.run, bypass=commanded, ua_factor=_ua_factor(view.run, commanded))
    return Verdict(diagnoser, shift, run, view.inlets[0], view.run.bypass)


def _estimates(diagnoser: Diagnoser, signatures: Signatures) -> dict[str, float]:
    """The belief, with what is left in the residuals put down to the beds and the exchanger."""
    followed = diagnoser.followed(SETUP)
    others = [tag for tag in (*ACTIVITIES, "BV") if tag not in followed]
    residual, sigma = diagnoser.averaged(SETUP)
    sizes = signatures.solve([*followed, *others], residual, sigma)
    return diagnoser.belief | {tag: diagnoser.belief[tag] + sizes[tag] for tag in others}


def _ua_factor(run: Operation, bypass: float) -> float:
    """The heat transfer that, at this bypass, preheats the feed as much as `run` does."""
    from scipy.optimize import brentq

    def inlet(case: Operation) -> float:
        preheat, _ = exchanger(Design(), case, case.feed_temperature + 200)
        return mix(preheat, case.feed_temperature, 1 - case.bypass)

    def surplus(factor: float) -> float:
        return inlet(replace(run, bypass=bypass, ua_factor=factor)) - wanted

    wanted, most = inlet(run), TAGS["ua_factor"].high
    return most if surplus(most) <= 0 else float(brentq(surplus, 0, most, xtol=1e-4))
