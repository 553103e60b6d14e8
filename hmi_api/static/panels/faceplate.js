/** A loop's faceplate: mode, measurements, setpoints, outputs and tuning. */

import { h, refresh, region } from "../core/dom.js";
import { words } from "../core/format.js";
import { alarmMark } from "../widgets/alarm-mark.js";
import { form, needs, segments } from "../widgets/controls.js";
import { editor } from "../widgets/editor.js";
import { card } from "../widgets/layout.js";
import { gauge, modeChip, reading } from "../widgets/values.js";

/** @import { Children } from "../core/dom.js" */
/** @import { Plant } from "../core/plant.js" */
/** @import { Loop } from "../core/types.js" */

/**
 * The selected loop's faceplate, under a list of the loops if there are several.
 * @param {Plant} plant
 */
export function faceplates(plant) {
  const selected = region(
    h("div", { class: "contents" }),
    () => plant.selectedLoop,
    (name) => name && faceplate(plant, plant.description.loops[name]),
  );
  const list = plant.loops.map((loop) => loopLine(plant, loop));
  return [selected, list.length > 1 && card("Loops", h("div", { class: "loops" }, list))];
}

/**
 * @param {Plant} plant
 * @param {Loop} loop
 */
function loopLine(plant, { name, measurements }) {
  const onclick = () => {
    plant.selectedLoop = name;
    refresh();
  };
  return h(
    "button",
    { "aria-pressed": () => plant.selectedLoop === name, onclick },
    h("b", {}, name),
    reading(plant, measurements[0]),
    modeChip(plant, name),
  );
}

/**
 * @param {Plant} plant
 * @param {Loop} loop
 */
function faceplate(plant, loop) {
  const ramp = loop.ramp === null ? [] : [`${loop.name}.ramp`];
  const setpoints = [...plant.setpoints(loop), ...ramp];
  const element = card(
    [loop.name, h("span", { class: "note" }, loop.description)],
    modes(plant, loop),
    part(
      "Process value",
      loop.measurements.map((name) => measured(plant, name)),
    ),
    part(
      "Setpoint",
      setpoints.map((name) => editor(plant, name, within(loop, name))),
    ),
    part(
      "Output",
      loop.actuators.map((name) => [editor(plant, name, marked(plant, name)), gauge(plant, name)]),
    ),
    tuning(plant, loop, setpoints),
  );
  element.classList.add("faceplate");
  return element;
}

/**
 * @param {Plant} plant
 * @param {Loop} loop
 */
function modes(plant, { name }) {
  const tag = `${name}.mode`;
  const buttons = segments(
    `Mode of ${name}`,
    plant.tags[tag].choices.map((mode) => [mode, words(mode)]),
    () => plant.value(tag),
    (mode) => plant.request("PUT", `loops/${name}/mode`, { mode }),
    needs("operator"),
  );
  return form({ class: "modes" }, null, buttons);
}

/**
 * @param {Plant} plant
 * @param {string} name
 */
function measured(plant, name) {
  const caption = h(
    "span",
    { class: "caption", title: plant.tags[name].description },
    marked(plant, name),
  );
  return [h("div", { class: "editor pv" }, caption, reading(plant, name)), gauge(plant, name)];
}

/**
 * A tag's name, with the mark of its alarm.
 * @param {Plant} plant
 * @param {string} name
 */
function marked(plant, name) {
  return [name, " ", alarmMark(() => plant.alarmOn(name))];
}

/**
 * The loop's own settings, then those of the controller that belong to no loop.
 * @param {Plant} plant
 * @param {Loop} loop
 * @param {string[]} shown already
 */
function tuning(plant, loop, shown) {
  const owner = (/** @type {string} */ name) =>
    plant.loops.find((other) => name.startsWith(`${other.name}.`));
  const own = plant.names(
    (tag, name) =>
      tag.write && owner(name) === loop && ![...shown, `${loop.name}.mode`].includes(name),
  );
  const shared = plant.names(
    (tag, name) => tag.write === "engineer" && tag.role === "status" && !owner(name),
  );
  const lines = [...own, ...shared].map((name) => [
    editor(plant, name, within(loop, name)),
    h("p", { class: "hint" }, plant.tags[name].description),
  ]);
  return lines.length > 0 && h("details", {}, h("summary", {}, "Tuning"), lines);
}

/**
 * @param {string} heading
 * @param {Children} lines
 */
function part(heading, lines) {
  return h("div", { class: "part" }, h("h3", {}, heading), lines);
}

/**
 * A tag's name without its loop's.
 * @param {Loop} loop
 * @param {string} name
 */
function within(loop, name) {
  const short = name.startsWith(`${loop.name}.`) ? name.slice(loop.name.length + 1) : name;
  return short.replace(/^sp_?(.*)/, "SP $1").replace(/^ramp$/, "Ramp");
}
