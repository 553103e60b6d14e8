"""The data with the fit over it, as a page that needs no network."""

from html import escape

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from softplant.identify.model import Identified
from softplant.identify.record import Signal

MOST_POINTS = 5000  # per trace
DATA, FIT, INPUT = "#8a94a3", "#c2410c", "#1d4ed8"


def plot_page(model: Identified, title: str) -> str:
    """One panel for each output, with its fit, above one for each input."""
    signals = model.outputs + model.inputs
    figure = make_subplots(len(signals), 1, shared_xaxes=True, vertical_spacing=0.15 / len(signals))
    for row, (signal, fit) in enumerate(zip(model.outputs, model.fits, strict=True), start=1):
        time, shown = signal.time[_thinned(signal)], _thinned(signal)
        dots = {"mode": "markers", "marker": {"size": 3, "color": DATA}}
        line = {"mode": "lines", "line": {"color": FIT}}
        for name, values, look in [("data", signal.values, dots), ("fit", fit.fitted, line)]:
            trace = go.Scatter(x=time, y=values[shown], name=name, legendgroup=name, **look)
            figure.add_trace(trace.update(showlegend=row == 1), row, 1)
    for row, signal in enumerate(model.inputs, start=len(model.outputs) + 1):
        shown = _thinned(signal)
        steps = {"mode": "lines", "line": {"color": INPUT, "shape": "hv"}, "showlegend": False}
        trace = go.Scatter(x=signal.time[shown], y=signal.values[shown], name="input", **steps)
        figure.add_trace(trace, row, 1)
    for row, signal in enumerate(signals, start=1):
        label = f"{signal.name} ({signal.unit})" if signal.unit else signal.name
        figure.update_yaxes(title_text=escape(label, quote=False), row=row, col=1)
    figure.update_xaxes(title_text="time (s)", row=len(signals), col=1)
    figure.update_layout(
        title=escape(title, quote=False), template="plotly_white", height=120 + 200 * len(signals)
    )
    return str(figure.to_html(include_plotlyjs=True))


def _thinned(signal: Signal) -> slice:
    return slice(None, None, -(-len(signal.time) // MOST_POINTS))
