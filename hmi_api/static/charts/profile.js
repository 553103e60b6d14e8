/** Plots of array tags: size distributions, and profiles along a bed. */

import { h, refresh, region } from "../core/dom.js";
import { select } from "../widgets/controls.js";
import { card } from "../widgets/layout.js";
import { axis, chart, legend, line } from "./chart.js";

/** @import { Plant } from "../core/plant.js" */

/**
 * A card that shows one of the plots at a time.
 * @param {Plant} plant
 * @param {() => {title: string, tags: string[]}[]} plots may follow the selected loop
 */
export function profileCard(plant, plots) {
  const titles = () => plots().map(({ title }) => title);
  const choice = select({ "aria-label": "Which profile", onchange: refresh }, []);
  region(choice, titles, (all) => all.map((title) => h("option", {}, title)));
  const plot = region(
    h("div", { class: "plot" }),
    () => plots()[Math.max(choice.selectedIndex, 0)],
    ({ title, tags }) => profile(plant, title, tags),
  );
  return card(titles().length > 1 ? ["Profile", choice] : titles()[0], plot);
}

/**
 * @param {Plant} plant
 * @param {string} title
 * @param {string[]} names of tags with one axis and one unit
 */
function profile(plant, title, names) {
  const first = plant.tags[names[0]];
  const { label, unit, low, high } = first.axis ?? { label: "Entry", unit: "", low: 0, high: 1 };
  const keys = names.map((name, pen) => ({
    label: name.replaceAll("_", " "),
    pen,
    dash: name.startsWith("steady"),
  }));
  const distribution = names[0].endsWith("distribution");
  const figure = () => ({
    data: names.map((name, n) => {
      const y = plant.array(name);
      const x = y.map((_, index) => low + ((high - low) * index) / (y.length - 1 || 1));
      return line(keys[n], x, y, distribution ? { fill: "tozeroy" } : {});
    }),
    layout: {
      xaxis: axis(label, unit, { range: [low, high] }),
      yaxis: axis("", first.unit, {
        rangemode: distribution ? "nonnegative" : "normal",
        exponentformat: "e",
      }),
    },
  });
  return [names.length > 1 && legend(keys), chart(title, figure, { data: () => plant.time })];
}
