/** A batch plant's sequence: its state, its commands, and the report of the last batch. */

import { h } from "../core/dom.js";
import { clockText, words } from "../core/format.js";
import { button, form, needs } from "../widgets/controls.js";
import { card, confirmed, facts, note, progress } from "../widgets/layout.js";
import { reading } from "../widgets/values.js";

/** @import { Plant } from "../core/plant.js" */

/** @param {Plant} plant */
export function batchPanel(plant) {
  const state = () => plant.value("batch.state") ?? "";
  const send = (/** @type {string} */ command) => plant.request("PUT", "batch", { command });
  const abort = async () =>
    (await confirmed("Abort the batch", "An aborted batch cannot be resumed.")) && send("abort");
  const clock = (/** @type {string} */ name) => clockText(plant.number(name));
  return card(
    ["Batch", h("span", { class: "chip" }, () => words(state()))],
    h(
      "p",
      { class: "row spread" },
      h("b", { class: "value" }, () => `No. ${plant.text("batch.number")}`),
      h("span", { class: "value" }, () => `${clock("batch.time")} of ${clock("batch.length")}`),
    ),
    progress("Progress of the batch", () => plant.share("batch.progress")),
    form(
      { class: "row fill" },
      null,
      button(
        () => (state() === "held" ? "Resume" : "Start"),
        () => send("start"),
        needs("operator", () => state() !== "running"),
      ),
      button(
        "Hold",
        () => send("hold"),
        needs("operator", () => state() === "running"),
      ),
      button(
        "Abort",
        abort,
        needs("operator", () => plant.value("batch.active")),
      ),
    ),
    report(plant),
  );
}

/** @param {Plant} plant */
function report(plant) {
  const number = () => plant.number("report.number");
  const figures = plant.names((tag, name) => name.startsWith("report.") && tag.type === "float");
  const caption = (/** @type {string} */ name) =>
    words(plant.tags[name].description.replace(/^Last batch: /, ""));
  return h(
    "div",
    { class: "part" },
    h("h3", {}, "Last report"),
    note(() =>
      number() ? `Batch ${number()}: ${plant.text("report.outcome")}` : "No batch has ended yet.",
    ),
    h(
      "div",
      { class: "stacked", hidden: () => !number() },
      facts(figures.map((name) => [caption(name), reading(plant, name)])),
    ),
  );
}
