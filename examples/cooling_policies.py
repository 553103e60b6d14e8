"""Three ways to cool one lysozyme batch, side by side. Writes cooling_policies.html."""

import numpy as np
from plotly.subplots import make_subplots

import softplant

POLICIES = {"linear": "#999999", "supersaturation": "#e69f00", "predictive": "#0072b2"}
TRENDS = {
    "Tj.true": "Jacket, degC",
    "sigma.true": "Supersaturation",
    "r43.true": "Volume-mean size, um",
}

figure = make_subplots(2, 2, subplot_titles=[*TRENDS.values(), "Final crystals, 1/(cm3 um)"])
for policy, colour in POLICIES.items():
    batch = softplant.simulate(
        {"plant": "crystallizer", "controller": policy, "duration": "24 h", "sample": "5 min"}
    )
    size, gain = batch.final["report.r43"], batch.final["report.yield"]
    print(f"{policy:16} r43 {size:5.1f} um   yield {gain:4.1f} %")

    axis, crystals = batch.tags["distribution"].axis, batch.final["distribution"]
    curves = [(batch["time"] / 3600, batch[tag]) for tag in TRENDS]
    curves.append((np.linspace(axis.low, axis.high, len(crystals)), crystals))
    for panel, (x, y) in enumerate(curves):
        place = {"row": panel // 2 + 1, "col": panel % 2 + 1}
        figure.add_scatter(x=x, y=y, name=policy, line_color=colour, showlegend=not panel, **place)

figure.update_xaxes(title_text="Time, h")
figure.update_xaxes(title_text="Size, um", range=[0, 200], row=2, col=2)
figure.update_layout(template="simple_white").write_html("cooling_policies.html")
