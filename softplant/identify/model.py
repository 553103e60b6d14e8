"""Choose inputs and outputs, check that the data can tell a model, and fit it."""

from dataclasses import dataclass

import numpy as np

from controllers.identification.dead_time import OutputFit, fit_output
from controllers.identification.response import Array, Held, NotIdentifiable
from controllers.identification.tuning import PI, tune_loops
from controllers.identification.verdict import doubts, require_sound
from plants.linear import default_step
from softplant.identify.record import Record, Signal
from softplant.identify.table import DataError

MOST_SIGNALS = 10  # inputs, and outputs
SAMPLES_PER_PARAMETER = 4
GAP = 5  # an interval this many times the usual one is a gap
MOST_BLIND_SPELLS = 6  # per input; each costs the fit four unknowns


@dataclass(frozen=True)
class Identified:
    """A fitted matrix with its data, a PI loop for each (output, input) pair, and remarks."""

    inputs: list[Signal]
    outputs: list[Signal]
    fits: list[OutputFit]
    scan: float  # s: the scan of the plant in the config, for which the loops are tuned
    loops: dict[tuple[int, int], PI]
    notes: list[str]

    def matrix(self, field: str) -> Array:
        """One field of every channel, a row per output."""
        return _matrix(self.fits, field)


def identify_record(record: Record, input_names: list[str], output_names: list[str]) -> Identified:
    """Fit the named outputs to the named inputs. An empty list is filled from the data."""
    notes = list(record.notes)
    inputs, outputs = _roles(record, input_names, output_names, notes)
    for signal in inputs + outputs:
        _require_samples(
            signal, 2 if signal in inputs else SAMPLES_PER_PARAMETER * (3 * len(inputs) + 1)
        )
        if len(signal.bad):
            notes.append(f"{signal.name}: left out {len(signal.bad)} bad cell(s).")
    gaps = _gaps(record.time)
    notes += _gap_notes(gaps)
    _require_independent(inputs)
    held = [_held(signal, gaps, notes) for signal in inputs]
    names, fits = [signal.name for signal in inputs], []
    for output in outputs:
        fit = fit_output(output.time, output.values, held)
        require_sound(fit, output.name, names, output.time)
        notes += doubts(fit, output.name, names, output.time)
        fits.append(fit)
    _remark_on_feedback(inputs, outputs, fits, notes)
    scan = default_step(min(c.tau + c.delay for fit in fits for c in fit.channels if c.gain))
    loops = tune_loops(_matrix(fits, "gain"), _matrix(fits, "tau"), _matrix(fits, "delay"), scan)
    unpaired = [s.name for i, s in enumerate(outputs) if i not in {pair[0] for pair in loops}]
    if unpaired:
        notes.append(f"No loop for {', '.join(unpaired)}: no input is left that controls it apart.")
    return Identified(inputs, outputs, fits, scan, loops, notes)


def _matrix(fits: list[OutputFit], field: str) -> Array:
    return np.array([[getattr(channel, field) for channel in fit.channels] for fit in fits])


def _roles(
    record: Record, input_names: list[str], output_names: list[str], notes: list[str]
) -> tuple[list[Signal], list[Signal]]:
    """Unless named, inputs are the columns that move in steps and outputs the others that move."""
    inputs = [record.signal(name) for name in input_names]
    outputs = [record.signal(name) for name in output_names]
    named = [signal.name for signal in inputs + outputs]
    if twice := [name for name in named if named.count(name) > 1]:
        raise DataError(f"{twice[0]!r} is named twice in --inputs and --outputs")
    if not (inputs and outputs):
        others = [
            n for n in record.names if n not in named and not n.endswith((".true", ".actual"))
        ]
        moving = [s for s in map(record.signal, others) if len(np.unique(s.values)) > 1]
        moving = [s for s in moving if not _counts(s)]
        inputs = inputs or [signal for signal in moving if _in_steps(signal)]
        outputs = outputs or [signal for signal in moving if not _in_steps(signal)]
        if not (inputs and outputs):
            lacking = (
                "moves in steps, as an input does" if not inputs else "moves as an output does"
            )
            raise DataError(
                f"no column {lacking}. Name them with --inputs and --outputs; "
                f"the columns are {', '.join(record.names[:40])}"
            )
        notes.append(
            f"Took {_listed(inputs)} for inputs and {_listed(outputs)} for outputs. "
            "If that is wrong, give --inputs and --outputs."
        )
    if max(len(inputs), len(outputs)) > MOST_SIGNALS:
        raise DataError(f"choose at most {MOST_SIGNALS} --inputs and {MOST_SIGNALS} --outputs")
    return inputs, outputs


def _listed(signals: list[Signal]) -> str:
    return ", ".join(signal.name for signal in signals)


def _in_steps(signal: Signal) -> bool:
    """Whether it rests on a few levels, unlike the staircase of a coarsely rounded output."""
    moves = np.diff(signal.values)
    at = np.flatnonzero(moves)
    jumps = np.abs(moves[at])
    apart = np.sum(np.diff(at) == 1) < len(at) / 3
    staircase = jumps.max() < np.ptp(signal.values) / 4 and np.median(jumps) < 1.5 * jumps.min()
    return bool(len(np.unique(signal.values)) <= 3 or (apart and not staircase))


def _counts(signal: Signal) -> bool:
    """Whether it only counts rows or time."""
    steps = np.diff(signal.values)
    rates = steps / np.diff(signal.time)
    return len(steps) > 10 and bool(
        np.mean(np.abs(steps) == 1) > 0.9 or np.allclose(rates, rates[0])
    )


def _require_samples(signal: Signal, least: int) -> None:
    if len(signal.values) < least:
        raise NotIdentifiable(
            f"{signal.name} has {len(signal.values)} good samples; the fit needs {least} or more"
        )
    if not np.ptp(signal.values):
        raise NotIdentifiable(
            f"{signal.name} never changes. Every input must move and every output respond, "
            "and the record must start before the first step"
        )


def _gaps(time: Array) -> list[tuple[float, float]]:
    times = np.unique(time[np.isfinite(time)])
    steps = np.diff(times)
    wide = np.flatnonzero(steps > GAP * np.quantile(steps, 0.9))
    return [(float(times[k]), float(times[k + 1])) for k in wide]


def _gap_notes(gaps: list[tuple[float, float]]) -> list[str]:
    if not gaps:
        return []
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    note = f"The record has {len(gaps)} gap(s), the longest from {start:g} s to {end:g} s."
    if 3600 < end - start <= 3900:
        note += " If the clocks went forward there, export in UTC."
    return [note]


def _held(signal: Signal, gaps: list[tuple[float, float]], notes: list[str]) -> Held:
    """An input's deviation from rest. Where it stepped unseen, the fit finds out when."""
    time, values = signal.time, signal.values
    held = Held.of(time, values - rest_of(signal))
    hidden = np.searchsorted(time, np.append(signal.bad, [sum(gap) / 2 for gap in gaps]))
    spells = [
        (float(time[k - 1]), float(time[k]))
        for k in np.unique(hidden[(hidden > 0) & (hidden < len(time))])
        if abs(values[k] - values[k - 1]) > 0.1 * np.ptp(values)
    ]
    for start, end in sorted(spells, key=lambda spell: spell[0] - spell[1])[:MOST_BLIND_SPELLS]:
        notes.append(f"{signal.name} moved unseen between {start:g} s and {end:g} s.")
        held = held.blind(start, end)
    return held


def rest_of(signal: Signal) -> float:
    """An input's value before the test: its first, or with noise the median of its first few."""
    return float(signal.values[0] if _in_steps(signal) else np.median(signal.values[:9]))


def _on(time: Array, signal: Signal) -> Array:
    """The signal held between its samples."""
    return signal.values[np.maximum(np.searchsorted(signal.time, time, side="right") - 1, 0)]


def _require_independent(inputs: list[Signal]) -> None:
    time = np.unique(np.concatenate([signal.time for signal in inputs]))
    moves = np.column_stack([_on(time, signal) for signal in inputs])
    moves = (moves - moves.mean(axis=0)) / moves.std(axis=0)
    variances, directions = np.linalg.eigh(moves.T @ moves / len(time))
    if variances[0] < 2e-3:
        tied = [s for s, share in zip(inputs, directions[:, 0], strict=True) if abs(share) > 0.1]
        raise NotIdentifiable(
            f"the inputs {_listed(tied)} always move together, so their effects cannot be told "
            "apart. Move them one at a time, or name only one in --inputs"
        )


def _remark_on_feedback(
    inputs: list[Signal], outputs: list[Signal], fits: list[OutputFit], notes: list[str]
) -> None:
    """Remark on an input that answers an output's noise at once, as a controller's does."""
    for output, fit in zip(outputs, fits, strict=True):
        noise = np.diff(output.values - fit.fitted)
        for signal in inputs:
            moves = np.diff(_on(output.time, signal))
            if np.count_nonzero(moves) < max(50, len(moves) / 2) or not noise.any():
                continue
            pairs = [(moves, noise), (moves[1:], noise[:-1])]
            if max(abs(np.corrcoef(np.sign(a), b)[0, 1]) for a, b in pairs) > 0.4:
                notes.append(
                    f"{signal.name} follows the noise of {output.name}: a loop seems to have been "
                    "closed, which biases the fit. Record with the loop in manual."
                )
