/** The control that writes one tag, chosen by the tag's declaration. */

import { h, live } from "../core/dom.js";
import { MISSING, parseNumber, significant, valueText, words } from "../core/format.js";
import { attempt, button, form, needs, select, withUnitInside } from "./controls.js";
import { reading } from "./values.js";

/** @import { Child } from "../core/dom.js" */
/** @import { Plant } from "../core/plant.js" */

/**
 * A labelled line that shows a tag and, if it is writable, changes it.
 * @param {Plant} plant
 * @param {string} name
 * @param {Child} [label]
 */
export function editor(plant, name, label) {
  const tag = plant.tags[name];
  const caption = label && h("span", { class: "caption", title: tag.description }, label);
  if (!tag.write) return h("div", { class: "editor" }, caption, reading(plant, name));
  if (tag.momentary) return form({ class: "editor" }, null, caption, commands(plant, name));
  if (tag.type === "bool" || tag.choices.length) {
    return form({ class: "editor" }, null, caption, chooser(plant, name));
  }
  return typedEditor(plant, name, caption);
}

/**
 * @param {Plant} plant
 * @param {string} name
 */
function attributesFor(plant, name) {
  return { "aria-label": name, ...needs(plant.tags[name].write ?? "engineer") };
}

/**
 * A button for each thing that a momentary tag can be told.
 * @param {Plant} plant
 * @param {string} name
 */
function commands(plant, name) {
  const { choices, write } = plant.tags[name];
  const buttons = (choices.length ? choices : [true]).map((value) => {
    const label = words(value === true ? (name.split(".").at(-1) ?? name) : String(value));
    return button(label, () => plant.write(name, value), needs(write ?? "engineer"));
  });
  return h("span", { class: "row" }, buttons);
}

/**
 * @param {Plant} plant
 * @param {string} name
 */
function chooser(plant, name) {
  const { type, choices } = plant.tags[name];
  /** @type {(string | boolean)[]} */
  const values = type === "bool" ? [true, false] : choices;
  const box = select(attributesFor(plant, name), type === "bool" ? ["yes", "no"] : choices);
  /** @type {unknown} */
  let shown;
  const show = () => (box.selectedIndex = values.indexOf((shown = plant.value(name))));
  box.addEventListener("change", () => {
    const write = plant.write(name, values[box.selectedIndex]);
    write.catch(show);
    attempt(box, () => write);
  });
  return live(box, () => plant.value(name) !== shown && show());
}

/**
 * A box that follows the tag until the user types. Enter writes, and Escape lets go.
 * @param {Plant} plant
 * @param {string} name
 * @param {Child} caption
 */
function typedEditor(plant, name, caption) {
  const { type, unit, low, write } = plant.tags[name];
  const inputmode = ["float", "int"].includes(type) && low >= 0 && "decimal"; // has no minus key
  const input = h("input", { ...attributesFor(plant, name), inputmode, autocomplete: "off" });
  const element = form(
    { class: type === "array" ? "editor wide" : "editor" },
    async () => {
      const reply = await plant.write(name, parse(type, input.value));
      input.classList.remove("edited");
      return reply;
    },
    caption,
    withUnitInside(input, unit),
    h("button", { "aria-label": `Set ${name}`, ...needs(write ?? "engineer") }, "Set"),
  );
  const show = () => {
    const text = editable(plant, name);
    if (input.classList.contains("edited") || input.value === text) return;
    input.value = text;
    if (document.activeElement === input) input.select();
  };
  input.addEventListener("focus", () => input.select());
  input.addEventListener("input", () => input.classList.add("edited"));
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Escape" || !input.classList.contains("edited")) return;
    event.preventDefault();
    input.classList.remove("edited");
    element.reset();
    show();
  });
  return live(element, show);
}

/**
 * @param {Plant} plant
 * @param {string} name
 */
function editable(plant, name) {
  const value = plant.value(name);
  if (Array.isArray(value)) return value.map((item) => significant(item, 6)).join(" ");
  const text = valueText(plant.tags[name], value);
  return text === MISSING ? "" : text;
}

/**
 * @param {string} type
 * @param {string} text
 */
function parse(type, text) {
  if (type === "text") return text;
  if (type !== "array") return parseNumber(text);
  return text.split(/,?[\s;]+/).filter(Boolean).map(parseNumber);
}
