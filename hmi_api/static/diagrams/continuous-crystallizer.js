/** The continuous crystallizer: a stirred tank whose feed concentration is the actuator. */

import { s } from "../core/dom.js";
import { canvas, label, loopBadge, pipe, readout, signal, valve } from "./kit.js";
import { stirredTank } from "./stirred-tank.js";

/** @import { Plant } from "../core/plant.js" */

export const key = () => ["x0", "c", "mean_size", "c0"];

/** @param {Plant} plant */
export function draw(plant) {
  const amount = () => Math.sqrt(plant.share("x0"));
  return canvas(
    plant,
    stirredTank(amount, () => plant.share("mean_size")),
    label(40, 50, "Concentrate", "start"),
    label(40, 150, "Solvent", "start"),
    pipe("M40 60H240V116"),
    pipe("M40 160H240V144"),
    valve(plant, "c0", 170, 60),
    s("circle", { class: "metal", cx: 240, cy: 130, r: 12 }),
    pipe("M252 130H338"),
    label(294, 120, "Feed"),
    signal("M276 130V208M276 252V270"),
    readout(plant, "c0", 256, 230, "c0 · feed"),
    loopBadge(plant, "XIC", 256, 279),
    pipe("M450 374V414H860"),
    label(850, 404, "Product slurry", "end"),
    signal("M530 170H612V124H640M530 226H640"),
    [170, 226].map((cy) => s("circle", { class: "metal", cx: 530, cy, r: 4 })),
    label(640, 92, "Solution", "start"),
    readout(plant, "c", 694, 124, "c · solute"),
    label(640, 194, "Crystals", "start"),
    readout(plant, "x0", 694, 226, "x0 · number"),
    readout(plant, "mean_size", 810, 226, "Mean radius"),
    readout(plant, "x1", 694, 278, "x1 · total size"),
    readout(plant, "x2", 810, 278, "x2 · surface"),
    readout(plant, "x3", 694, 330, "x3 · solids"),
    plant.has("supervisor") && readout(plant, "supervisor", 256, 324, "Law in charge"),
  );
}
