/** Saves the plant with its controller, and returns to it. */

import { h, rows } from "../core/dom.js";
import { clockText, wallText } from "../core/format.js";
import { button, form, needs } from "../widgets/controls.js";
import { fetched } from "../widgets/fetched.js";
import { card, cell, confirmed, numberCell, orEmpty, table } from "../widgets/layout.js";

/** @import { Plant } from "../core/plant.js" */
/** @typedef {{id: number, name: string, time: number, stamp: number, problem: string | null}} Snapshot */

/** @param {Plant} plant */
export function snapshotPanel(plant) {
  const list = fetched(
    /** @type {Snapshot[]} */ ([]),
    () => plant.run,
    () => plant.request("GET", "snapshots"),
  );
  const name = h("input", {
    class: "grow",
    "aria-label": "Name of the snapshot",
    placeholder: "Name",
    maxlength: 100,
  });
  const save = async () => {
    const reply = await plant
      .request("POST", "snapshots", { name: name.value })
      .finally(list.again);
    name.value = "";
    return reply;
  };
  const newestFirst = () => [...list.value].reverse();
  const body = rows(
    h("tbody"),
    newestFirst,
    ({ id, stamp }) => `${id} ${stamp}`,
    (snapshot) => line(plant, snapshot(), list.again),
  );
  return card(
    "Snapshots",
    form({ class: "row" }, save, name, h("button", needs("engineer"), "Save")),
    list.status,
    form(
      {},
      null,
      orEmpty(
        () => list.value.length,
        "No snapshot is saved.",
        table(["Snapshot", "#Simulated", ""], body),
      ),
    ),
  );
}

/**
 * @param {Plant} plant
 * @param {Snapshot} snapshot
 * @param {() => void} changed
 */
function line(plant, { id, name, time, stamp, problem }, changed) {
  const title = name || `Snapshot ${id}`;
  const restore = async () =>
    (await confirmed(
      "Restore the snapshot",
      `The present state of ${plant.name} gives way to “${title}”.`,
    )) && plant.request("POST", `snapshots/${id}/restore`);
  const remove = async () =>
    (await confirmed("Delete the snapshot", `“${title}” cannot be brought back.`)) &&
    plant.request("DELETE", `snapshots/${id}`).finally(changed);
  const buttons = [
    button(
      "Restore…",
      restore,
      needs("engineer", () => !problem),
    ),
    button("Delete…", remove, needs("engineer")),
  ];
  return h(
    "tr",
    {},
    h("td", { class: "text" }, h("b", {}, title), h("small", {}, problem ?? wallText(stamp))),
    numberCell(clockText(time)),
    cell(h("div", { class: "row end" }, buttons)),
  );
}
