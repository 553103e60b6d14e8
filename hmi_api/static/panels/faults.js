/** Injects faults, and lists and clears those that are in. */

import { h, refresh, rows } from "../core/dom.js";
import { clockText, optionalNumber, significant, withUnit } from "../core/format.js";
import {
  button,
  field,
  form,
  needs,
  numberBox,
  option,
  select,
  submitButton,
} from "../widgets/controls.js";
import { card, cell, numberCell, orEmpty, table } from "../widgets/layout.js";

/** @import { Plant } from "../core/plant.js" */
/** @import { Fault } from "../core/types.js" */

/**
 * @param {Plant} plant
 * @param {string | undefined} first the tag to offer first
 */
export function faultPanel(plant, first) {
  return card("Injected faults", injector(plant, first), faultList(plant));
}

/**
 * @param {Plant} plant
 * @param {string | undefined} first
 */
function injector(plant, first) {
  const kinds = plant.description.faults;
  const about = (/** @type {string} */ name) =>
    plant.tags[name]?.description ?? "Controller's link";
  const target = select(
    { name: "tag", onchange: refresh },
    Object.keys(kinds).map((name) => [name, `${name} · ${about(name)}`]),
  );
  if (first && Object.hasOwn(kinds, first)) target.value = first;
  const kind = select({ name: "kind", onchange: refresh }, []);
  const offerKinds = () => kind.replaceChildren(...Object.keys(kinds[target.value]).map(option));
  target.addEventListener("change", offerKinds);
  offerKinds();
  /** @param {Record<string, string>} fields */
  const inject = ({ tag, kind, value, duration }) =>
    plant.request("POST", "faults", {
      tag,
      kind,
      value: optionalNumber(value),
      duration: optionalNumber(duration),
    });
  const unit = () => faultUnit(plant, target.value, kind.value);
  return form(
    { class: "injector" },
    inject,
    field("Tag", target),
    field("Kind", kind),
    field("Value", numberBox({ name: "value", placeholder: "default", inputmode: false }, unit)),
    field("Duration", numberBox({ name: "duration", placeholder: "no end" }, "s")),
    submitButton("Inject", needs("engineer")),
    h("p", { class: "hint" }, () => `The value is ${kinds[target.value][kind.value]}.`),
  );
}

/** @param {Plant} plant */
function faultList(plant) {
  /** @param {() => Fault} current */
  const line = (current) => {
    const { id, tag, kind, value, start, duration } = current();
    const clear = button("Clear", () => plant.request("DELETE", `faults/${id}`), {
      "aria-label": `Clear ${tag} ${kind}`,
      ...needs("engineer"),
    });
    const diagnosed = () => plant.value("diagnosis").split(";").includes(`${tag}:${kind}`);
    const found = () => (diagnosed() ? "✓ Diagnosed" : "Not diagnosed");
    return h(
      "tr",
      {},
      cell(h("b", {}, `${tag} ${kind}`), plant.has("diagnosis") && h("small", {}, found)),
      numberCell(withUnit(significant(value), faultUnit(plant, tag, kind))),
      numberCell(clockText(start)),
      numberCell(clockText(duration && start + duration)),
      numberCell(clear),
    );
  };
  const faults = () => plant.frame.faults;
  const body = rows(h("tbody"), faults, (fault) => `${plant.frame.epoch} ${fault.id}`, line);
  const list = table(["Fault", "#Value", "#Since", "#Until", ""], body);
  return form(
    {},
    null,
    orEmpty(() => faults().length, "No fault is injected.", list),
  );
}

/**
 * The unit of a fault's value.
 * @param {Plant} plant
 * @param {string} tag
 * @param {string} kind
 */
function faultUnit(plant, tag, kind) {
  const unit = plant.tags[tag]?.unit ?? "";
  if (["sluggish", "delay"].includes(kind)) return "s";
  if (["gain", "dropout", "emissivity", "loss"].includes(kind)) return "";
  return ["drift", "ramp"].includes(kind) ? `${unit || 1}/s` : unit;
}
