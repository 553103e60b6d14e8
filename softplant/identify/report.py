"""An identified model as JSON and as tables for the terminal."""

from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controllers.identification.tuning import relative_gains
from softplant.identify.model import Identified

FORMAT = 1
_MATRICES = {"K": "gain", "tau": "tau", "delay": "delay"}


def as_json(model: Identified) -> dict[str, Any]:
    """Matrices have a row per output; times are in seconds."""
    return {
        "format": FORMAT,
        "inputs": [signal.name for signal in model.inputs],
        "outputs": [signal.name for signal in model.outputs],
        **{key: model.matrix(field).tolist() for key, field in _MATRICES.items()},
        "errors": {
            key: model.matrix(f"{field}_error").tolist() for key, field in _MATRICES.items()
        },
        "rga": relative_gains(model.matrix("gain")).tolist(),
        "fit": {"rms": [fit.rms for fit in model.fits], "r2": [fit.r2 for fit in model.fits]},
        "tuning": [
            {"pv": model.outputs[i].name, "out": model.inputs[j].name, "kp": pi.kp, "ti": pi.ti}
            for (i, j), pi in model.loops.items()
        ],
        "notes": model.notes,
    }


def print_report(model: Identified) -> None:
    """The model with its standard errors, the quality of the fit, the tuning and the notes."""
    channels = [
        (
            output.name,
            signal.name,
            f"{c.gain:.4g} +- {c.gain_error:.2g}" if c.gain else "0",
            f"{c.tau:.5g} +- {c.tau_error:.2g}" if c.gain else "",
            f"{round(c.delay, 4):.4g} +- {c.delay_error:.2g}" if c.gain else "",
        )
        for output, fit in zip(model.outputs, model.fits, strict=True)
        for signal, c in zip(model.inputs, fit.channels, strict=True)
    ]
    quality = [
        (output.name, str(len(output.time)), f"{fit.rms:.3g}", f"{fit.r2:.4f}")
        for output, fit in zip(model.outputs, model.fits, strict=True)
    ]
    rga = relative_gains(model.matrix("gain"))
    loops = [
        (model.outputs[i].name, model.inputs[j].name, *(f"{x:.4g}" for x in (*pi, rga[i, j])))
        for (i, j), pi in model.loops.items()
    ]
    console = Console()
    tables: list[tuple[Sequence[str], Sequence[Sequence[str]]]] = [
        (("Output", "Input", "Gain K", "Lag tau, s", "Dead time, s"), channels),
        (("Output", "Samples", "Misfit, rms", "R2"), quality),
        (("PI loop on", "Moves", "kp", "ti, s", "Relative gain"), loops),
    ]
    for header, rows in tables:
        table = Table(*header, box=None, pad_edge=False)
        for row in rows:
            table.add_row(*map(Text, row))
        console.print(table, "")
    for note in model.notes:
        console.print(Text(f"Note: {note}"), soft_wrap=True)
