/** The jacketed vessel of both batch crystallizers. */

import { s } from "../core/dom.js";
import { canvas, label, loopBadge, pipe, readout, signal } from "./kit.js";
import { stirredTank } from "./stirred-tank.js";

/** @import { Plant } from "../core/plant.js" */

const SOLUTION = { T: "T · vessel", C: "C · solute", c: "c · solute", sigma: "Supersaturation" };
const CRYSTALS = {
  r43: "r43 · size",
  mean_size: "Mean radius",
  mu0: "µ0 · number",
  yield: "Yield",
  mu3: "µ3 · volume",
};

/** @param {Plant} plant */
export const key = (plant) =>
  ["T", "sigma", "c", "r43", "mean_size", "batch.progress"].filter((name) => plant.has(name));

/** @param {Plant} plant */
export function draw(plant) {
  const size = plant.has("r43") ? "r43" : "mean_size";
  const amount = () => Math.sqrt(plant.share("mu0"));
  return canvas(
    plant,
    s("path", { class: "jacket", d: "M320 156H580V320q0 74-130 74t-130-74z" }),
    stirredTank(amount, () => plant.share(size)),
    pipe("M250 44H384V73"),
    label(250, 34, "Charge", "start"),
    pipe("M450 374V420H580"),
    label(590, 424, "Slurry", "start"),
    coolant(plant),
    signal("M530 190H612V124H640M530 270H640"),
    [190, 270].map((cy) => s("circle", { class: "metal", cx: 530, cy, r: 4 })),
    group(plant, "Solution", SOLUTION, 124),
    group(plant, "Crystals", CRYSTALS, 270),
  );
}

/** @param {Plant} plant */
function coolant(plant) {
  return [
    pipe("M320 180H130V266"),
    pipe("M170 310H318"),
    label(140, 170, "Coolant", "start"),
    s("rect", { class: "vessel", x: 90, y: 268, width: 80, height: 84, rx: 8 }),
    s("path", { class: "ink", d: "M130 268v18l-22 8 44 12-44 12 44 12-22 8" }),
    s("circle", { class: "metal", cx: 204, cy: 310, r: 14 }),
    s("path", { class: "ink", d: "M198 302l15 8-15 8z" }),
    signal("M130 352V372M256 262V310M184 394H210"),
    readout(plant, "jacket", 130, 394, "Jacket command"),
    readout(plant, "Tj", 256, 240, "Tj · jacket"),
    loopBadge(plant, "TIC", 256, 394),
  ];
}

/**
 * Those of the tags that this plant has, two abreast under a heading.
 * @param {Plant} plant
 * @param {string} heading
 * @param {Record<string, string>} captions
 * @param {number} top
 */
function group(plant, heading, captions, top) {
  const names = Object.keys(captions).filter((name) => plant.has(name));
  return [
    label(640, top - 32, heading, "start"),
    names.map((name, n) =>
      readout(plant, name, 694 + 116 * (n % 2), top + 52 * Math.floor(n / 2), captions[name]),
    ),
  ];
}
