/** The optimiser's advice: the present operating point beside the best one. */

import { h, region } from "../../core/dom.js";
import { clockText, significant, withUnit } from "../../core/format.js";
import { button, form, needs } from "../../widgets/controls.js";
import { editor } from "../../widgets/editor.js";
import { card, cell, columns, facts, note, numberCell, table } from "../../widgets/layout.js";
import { modeChip } from "../../widgets/values.js";

/** @import { Plant } from "../../core/plant.js" */
/** @typedef {Record<string, number | number[]>} Point */

/** @type {Record<string, [string, string]>} the label and unit of each figure of a point */
const FIGURES = {
  NH3: ["Ammonia made", "kmol/h"],
  conversion: ["Conversion", ""],
  bypass: ["Share through the bypass", ""],
  flows: ["Feed to bed", "kmol/h"],
  inlets: ["Inlet of bed", "K"],
  outlets: ["Outlet of bed", "K"],
};

/** @param {Plant} plant */
export function optimizerTab(plant) {
  const run = button("Optimise now", () => plant.request("POST", "optimize"), {
    class: "primary",
    ...needs("operator"),
  });
  const advice = region(
    h("div", { class: "stack" }),
    () => plant.value("optimizer") ?? {},
    describe,
  );
  /** @type {(test: (name: string) => unknown) => Element[]} */
  const lines = (test) =>
    plant
      .names((tag, name) => !tag.momentary && test(name))
      .map((name) => editor(plant, name, plant.tags[name].description));
  return columns(card(["Advice", form({}, null, run)], advice), [
    following(plant),
    card(
      "Settings",
      lines((name) => name.startsWith("optimizer.")),
    ),
    card(
      "Estimates",
      lines((name) => name.endsWith(".estimate")),
    ),
  ]);
}

/** @param {Record<string, any>} advice */
function describe({ run, time, message, present, best, target, gain, blocked }) {
  if (!run) return h("p", { class: "empty" }, "The optimiser has not run yet.");
  const [, unit] = FIGURES.NH3;
  return [
    facts([
      ["To be gained", withUnit(signed(gain), unit)],
      ["Run", `${run}, at ${clockText(time)}`],
      ["Taken as stuck", blocked?.join(", ") || "Nothing"],
    ]),
    h("p", { class: "finding" }, message),
    present &&
      table(
        ["", "#Present", "#Best", "#Change", "#Being moved to"],
        h("tbody", {}, comparison(present, best, target)),
      ),
  ];
}

/**
 * @param {Point} present
 * @param {Point | null} best
 * @param {Point | null} target
 */
function comparison(present, best, target) {
  return Object.entries(present).flatMap(([key, figure]) => {
    const [label, unit] = FIGURES[key] ?? [key, ""];
    return [figure].flat().map((now, index) => {
      const [aim, moving] = [best, target].map((point) => [point?.[key] ?? NaN].flat()[index]);
      const texts = [significant(now), significant(aim), signed(aim - now), significant(moving)];
      const name = Array.isArray(figure) ? `${label} ${index + 1}` : label;
      return h(
        "tr",
        {},
        cell(name),
        texts.map((text) => numberCell(withUnit(text, unit))),
      );
    });
  });
}

/** @param {Plant} plant */
function following(plant) {
  /** @param {string} mode */
  const setAll = (mode) =>
    Promise.all(
      plant.loops.map(({ name }) => plant.request("PUT", `loops/${name}/mode`, { mode })),
    );
  return card(
    "Loops",
    note("The optimiser moves the setpoints of the loops that are in cascade."),
    h(
      "div",
      { class: "stacked" },
      facts(
        plant.loops.map(({ name, description }) => [
          `${name} · ${description}`,
          modeChip(plant, name),
        ]),
      ),
    ),
    form(
      { class: "row fill" },
      null,
      button("All to cascade", () => setAll("cascade"), needs("operator")),
      button("All to auto", () => setAll("auto"), needs("operator")),
    ),
  );
}

/** @param {number | null} value */
function signed(value) {
  return (value !== null && value > 0 ? "+" : "") + significant(value, 3);
}
