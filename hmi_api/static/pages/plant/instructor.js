/** The instructor's view: what is really going on, beside what the controller makes of it. */

import { h } from "../../core/dom.js";
import { may } from "../../core/site.js";
import { clockPanel } from "../../panels/clock.js";
import { findingList, residualTable } from "../../panels/diagnosis.js";
import { faultPanel } from "../../panels/faults.js";
import { snapshotPanel } from "../../panels/snapshots.js";
import { disturbancePanel, truthPanel } from "../../panels/truth.js";
import { card } from "../../widgets/layout.js";

/** @import { Plant } from "../../core/plant.js" */

/**
 * @param {Plant} plant
 * @param {string[]} tags of which the first is offered for a fault
 */
export function instructorTab(plant, tags) {
  const diagnosis = plant.has("diagnosis")
    ? [findingList(plant), plant.has("diagnosis.report") && residualTable(plant)]
    : h(
        "p",
        { class: "empty" },
        `The controller “${plant.description.controller}” makes no diagnosis.`,
      );
  return [
    h(
      "p",
      { class: "note", hidden: () => may("engineer") },
      "Log in as an engineer to change anything here.",
    ),
    h(
      "div",
      { class: "halves" },
      faultPanel(plant, tags[0]),
      card("Diagnosis", diagnosis),
      h(
        "div",
        { class: "stack" },
        clockPanel(plant),
        snapshotPanel(plant),
        disturbancePanel(plant),
      ),
      h("div", { class: "stack" }, truthPanel(plant)),
    ),
  ];
}
