/** What opens when a value in a diagram is pressed. */

import { h, refresh } from "../core/dom.js";
import { pageOf } from "../core/site.js";
import { alarmMark } from "./alarm-mark.js";
import { editor } from "./editor.js";
import { dialog, note } from "./layout.js";
import { gauge, reading } from "./values.js";

/** @import { Plant } from "../core/plant.js" */

/**
 * Show one tag, and bring up the faceplate of its loop.
 * @param {Plant} plant
 * @param {string} name
 */
export function openTag(plant, name) {
  const tag = plant.tags[name];
  const loop = plant.loops.find((loop) => [...loop.measurements, ...loop.actuators].includes(name));
  plant.selectedLoop = loop?.name ?? plant.selectedLoop;
  refresh();
  const alarm = () => plant.alarmOn(name);
  dialog(name, (close) => {
    /** @type {(tab: string, text: string) => Element} */
    const link = (tab, text) =>
      h("a", { class: "button", href: `${pageOf(plant, tab)}?tags=${name}`, onclick: close }, text);
    return h(
      "div",
      { class: () => (plant.stale ? "stack stale" : "stack") },
      note(tag.description),
      h("p", { class: "large" }, reading(plant, name)),
      tag.high > tag.low && gauge(plant, name),
      h("p", { class: "row", hidden: () => !alarm() }, alarmMark(alarm), () => alarm()?.message),
      tag.write && editor(plant, name, "New value"),
      h(
        "div",
        { class: "row end" },
        Object.hasOwn(plant.description.faults, name) && link("instructor", "Inject a fault"),
        link("trends", "Trend"),
      ),
    );
  });
}
