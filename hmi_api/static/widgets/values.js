/** A tag's live value: as a number with its unit, and as a bar over its range. */

import { h } from "../core/dom.js";
import { significant, unitText, words } from "../core/format.js";

/** @import { Plant } from "../core/plant.js" */

/**
 * @param {Plant} plant
 * @param {string} name
 */
export function reading(plant, name) {
  return h(
    "span",
    { class: "reading", "data-tag": name, "data-quality": () => plant.quality(name) },
    h("span", { class: "value" }, () => plant.text(name)),
    plant.tags[name].unit && h("span", { class: "unit" }, ` ${unitText(plant.tags[name].unit)}`),
  );
}

/**
 * The value in its range, with its setpoint and the stretches in which it would alarm.
 * @param {Plant} plant
 * @param {string} name
 */
export function gauge(plant, name) {
  const { low, high, alarms } = plant.tags[name];
  const target = plant.target(name);
  /** @param {number} [value] */
  const percent = (value) => `${(100 * plant.share(name, value)).toFixed(1)}%`;
  const zones = alarms.flatMap(({ above, below }) => [
    above !== null && h("i", { class: "zone", style: `left: ${percent(above)}; right: 0` }),
    below !== null && h("i", { class: "zone", style: `left: 0; width: ${percent(below)}` }),
  ]);
  return h(
    "div",
    { class: "gauge", "aria-hidden": true, "data-priority": () => plant.alarmOn(name)?.priority },
    h("span", {}, significant(low)),
    h(
      "div",
      {},
      zones,
      h("i", { class: "level", style: () => `width: ${percent()}` }),
      target && h("i", { class: "target", style: () => `left: ${percent(plant.number(target))}` }),
    ),
    h("span", {}, significant(high)),
  );
}

/**
 * A loop's mode. Manual and remote stand out, since the controller is not in charge.
 * @param {Plant} plant
 * @param {string} loop
 */
export function modeChip(plant, loop) {
  const mode = () => plant.value(`${loop}.mode`) ?? "";
  return h("span", { class: "chip", "data-mode": mode }, () => words(mode()));
}
