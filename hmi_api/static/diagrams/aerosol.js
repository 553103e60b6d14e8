/** The aerosol reactor: particles form and grow along a tube whose wall temperature is set. */

import { s } from "../core/dom.js";
import { canvas, heat, label, loopBadge, pipe, readout, signal } from "./kit.js";

/** @import { Plant } from "../core/plant.js" */

const [START, LENGTH, AXIS] = [170, 540, 220];
const PARTICLES = 150;

export const key = () => ["dg", "sigma_g", "T_out", "Tw"];

/** @param {Plant} plant */
export function draw(plant) {
  const wall = { x: START + 20, y: AXIS - 66, width: LENGTH - 40, height: 132, rx: 10 };
  const tube = `M${START - 30} ${AXIS - 8}l30 -32h${LENGTH}l30 32v16l-30 32h${-LENGTH}l-30 -32z`;
  const coil = `M${START + 44} ${AXIS - 53}${"l6 -7 12 14 6 -7".repeat(19)}`;
  return canvas(
    plant,
    s("rect", { class: "jacket", ...wall, style: () => `fill: ${heat(plant.share("Tw"))}` }),
    [0, 106].map((dy) => s("path", { class: "ink", d: coil, transform: `translate(0 ${dy})` })),
    s("path", { class: "vessel", d: tube }),
    s("path", { class: "crystals", d: () => particles(plant.share("dg")) }),
    pipe(`M16 ${AXIS}H${START - 32}`),
    label(16, AXIS - 12, "TiCl₄ in O₂", "start"),
    pipe(`M${START + LENGTH + 30} ${AXIS}H884`),
    label(812, AXIS + 22, "TiO₂"),
    label(250, 312, "Nucleation"),
    label(440, 312, "Surface growth"),
    label(630, 312, "Coagulation"),
    signal(`M56 ${AXIS}V270M380 112V154M500 112V154M770 ${AXIS}V170M770 ${AXIS}V270M310 90h16`),
    readout(plant, "feed_fraction", 70, 292, "TiCl₄ fraction"),
    readout(plant, "gas_flow", 70, 344, "Gas flow"),
    loopBadge(plant, "DIC", 264, 90),
    readout(plant, "wall", 380, 90, "Wall command"),
    readout(plant, "Tw", 500, 90, "Tw · wall"),
    readout(plant, "dg", 810, 96, "dg · diameter"),
    readout(plant, "sigma_g", 810, 148, "σg · spread"),
    readout(plant, "N", 810, 292, "N · number"),
    readout(plant, "T_out", 810, 344, "Outlet gas"),
  );
}

/**
 * Circles that get fewer and larger towards the outlet.
 * @param {number} size at the outlet, from 0 to 1
 */
function particles(size) {
  const circles = Array.from({ length: PARTICLES }, (_, n) => {
    const along = (n / PARTICLES) ** 1.9;
    const x = (START + 8 + (LENGTH - 16) * along).toFixed();
    const y = (AXIS - 29 + 58 * ((n * 0.618) % 1)).toFixed();
    const r = Number((0.6 + (2 + 7 * size) * along).toFixed(1));
    return `M${x} ${y}m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  });
  return circles.join("");
}
