/** A plant's tags in groups, and a box to search them. */

import { h, refresh } from "../core/dom.js";

/** @import { Plant } from "../core/plant.js" */
/** @import { Tag } from "../core/types.js" */

/** @type {[string, (tag: Tag, name: string) => unknown][]} a tag goes to the first that takes it */
const GROUPS = [
  ["Measurements", (tag) => tag.role === "measurement"],
  ["Actuators", (tag) => tag.role === "actuator"],
  ["Setpoints and commands", (tag) => tag.write === "operator"],
  ["Disturbances", (tag) => tag.role === "disturbance"],
  ["Tuning", (tag) => tag.write],
  ["True values", (_, name) => /\.(true|actual)$/.test(name)],
  ["Status", (tag) => tag.role === "status"],
  ["Timing", () => true],
];

/**
 * @param {Plant} plant
 * @param {(name: string) => boolean} wanted
 * @returns {[string, string[]][]}
 */
export function tagGroups(plant, wanted = () => true) {
  return GROUPS.flatMap((group) => {
    const names = plant.names(
      (tag, name) => wanted(name) && GROUPS.find(([, takes]) => takes(tag, name)) === group,
    );
    return names.length ? [[group[0], names]] : [];
  });
}

/** @param {Plant} plant */
export function tagSearch(plant) {
  const input = h("input", {
    type: "search",
    placeholder: "Find a tag",
    "aria-label": "Find a tag",
    oninput: refresh,
  });
  /** @param {string} name */
  const finds = (name) =>
    `${name} ${plant.tags[name].description}`
      .toLowerCase()
      .includes(input.value.trim().toLowerCase());
  return { input, finds };
}
