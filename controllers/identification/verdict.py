"""Judge a fit: what makes it worthless, and what its user should know."""

import numpy as np

from controllers.identification.dead_time import OutputFit
from controllers.identification.response import Array, NotIdentifiable

DOUBTFUL = 0.1  # a relative standard error from which a parameter gets a remark
WORTHLESS = 0.5  # and from which the model is refused


def require_sound(fit: OutputFit, output: str, inputs: list[str], time: Array) -> None:
    """Raise `NotIdentifiable` unless the fit, made at `time` (s), determines a model."""
    found = {name: c for name, c in zip(inputs, fit.channels, strict=True) if c.gain}
    if not found:
        raise NotIdentifiable(
            f"{output} shows no response to {', '.join(inputs)} that stands out of its noise and "
            "disturbances. Make the steps larger or longer"
        )
    span = float(time[-1] - time[0])
    for name, channel in found.items():
        if channel.tau > span:
            raise NotIdentifiable(
                f"{output} is still far from settling after {name} moved, so gain and lag cannot "
                "be told apart. Record for longer; a process that integrates, such as a level, "
                "has no such model"
            )
    if all(c.gain_error > WORTHLESS * abs(c.gain) for c in found.values()):
        raise NotIdentifiable(
            f"the gain of {output} is uncertain by more than {WORTHLESS:.0%}. "
            "Make the steps larger or longer, and move one input at a time"
        )


def doubts(fit: OutputFit, output: str, inputs: list[str], time: Array) -> list[str]:
    """Remarks on a sound fit, one sentence each."""
    notes, interval = [], float(np.median(np.diff(time)))
    if fit.spikes:
        notes.append(f"{output}: left out {fit.spikes} spike(s).")
    if fit.drift:
        notes.append(f"{output} drifts by {fit.drift:.3g} per s; the model leaves that out.")
    if fit.r2 < 0.98 and fit.rms > 2 * fit.noise:
        notes.append(
            f"{output}: the model misses more than noise. Look in the plot for a disturbance, "
            "an input not named, or a response that is not a lag with dead time."
        )
    for name, c in zip(inputs, fit.channels, strict=True):
        if not c.gain:
            notes.append(f"{name} has no effect on {output} above the noise; its gain is set to 0.")
        elif c.tau < interval / 2:
            notes.append(f"{output} follows {name} within a sample; sample faster to see the lag.")
        elif max(c.gain_error / abs(c.gain), c.tau_error / c.tau) > DOUBTFUL or (
            c.delay_error > DOUBTFUL * (c.tau + c.delay)
        ):
            notes.append(f"From {name} to {output} the model is uncertain by over {DOUBTFUL:.0%}.")
    return notes
