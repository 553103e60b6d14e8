/** The ammonia converter, laid on its side: feed exchanger, then four beds with a quench between. */

import { s } from "../core/dom.js";
import { canvas, heat, label, loopBadge, pipe, readout, signal, valve } from "./kit.js";

/** @import { Plant } from "../core/plant.js" */

const BEDS = [1, 2, 3, 4];
const POINTS = 7; // of the temperature profile, in each bed
const [COLD, HOT] = [670, 800]; // K, the ends of the beds' shading
const HEADER = 30;
const AXIS = 250;
const BED_LENGTH = 112;
/** @param {number} bed */
const inlet = (bed) => 252 + (bed - 1) * 158;

export const key = () => ["NH3", "AT", "TI1", "TO4"];
export const plots = () => [
  { title: "Bed temperature", tags: ["temperature_profile", "steady_temperature_profile"] },
  { title: "Conversion", tags: ["conversion_profile", "steady_conversion_profile"] },
];

/** @param {Plant} plant */
export function draw(plant) {
  return canvas(
    plant,
    label(12, HEADER - 10, "Synthesis gas", "start"),
    pipe(`M12 ${HEADER}H${inlet(4) - 23}`, false),
    feedSide(plant),
    s("rect", { class: "vessel", x: 222, y: AXIS - 44, width: 646, height: 88, rx: 34 }),
    pipe(`M236 ${AXIS}H854`, false),
    BEDS.map((bed) => [catalyst(plant, bed), bed > 1 && quench(plant, bed)]),
    pipe(`M868 ${AXIS}H886V424H182V${AXIS + 28}`),
    exchanger(plant),
  );
}

/** @param {Plant} plant */
function feedSide(plant) {
  return [
    signal(`M66 ${HEADER}V50`),
    readout(plant, "TF", 66, 68, "TF · feed"),
    readout(plant, "PT", 66, 118, "PT · pressure"),
    pipe(`M138 ${HEADER}V${AXIS - 28}`),
    valve(plant, "FV1", 138, 68, true),
    readout(plant, "FV1", 222, 68),
    readout(plant, "FT1", 222, 118),
    loopBadge(plant, "FIC1", 222, 157),
  ];
}

/** @param {Plant} plant */
function exchanger(plant) {
  return [
    pipe(`M138 196H212V${AXIS - 3}`),
    valve(plant, "BV", 176, 196),
    signal("M120 180h56"),
    readout(plant, "BV", 66, 180, "BV · bypass"),
    loopBadge(plant, "TIC1", 66, 219),
    s("rect", { class: "vessel", x: 124, y: AXIS - 26, width: 72, height: 52, rx: 10 }),
    s("path", { class: "ink", d: `M138 ${AXIS - 26}v26l8-12 10 24 10-24 10 24 8-12h12` }),
    pipe(`M196 ${AXIS}H222`, false),
    pipe(`M138 ${AXIS + 26}V424H14`),
    label(32, 439, "Product", "start"),
    readout(plant, "TE", 66, 284, "TE · product"),
    readout(plant, "AT", 66, 334, "AT · NH₃"),
    readout(plant, "NH3", 66, 384, "NH₃ made"),
    signal("M120 284h18M120 334h18M120 384h18"),
  ];
}

/**
 * @param {Plant} plant
 * @param {number} bed
 */
function catalyst(plant, bed) {
  const x = inlet(bed);
  const box = { x, y: AXIS - 34, width: BED_LENGTH, height: 68, rx: 3 };
  const id = `bed-${plant.name}-${bed}`;
  /** @param {number} point */
  const stop = (point) => {
    const T = () => plant.array("temperature_profile")[(bed - 1) * POINTS + point];
    const style = () => `stop-color: ${heat((T() - COLD) / (HOT - COLD))}`;
    return s("stop", { offset: point / (POINTS - 1), style });
  };
  const middle = x + BED_LENGTH / 2;
  return [
    s("linearGradient", { id }, [...Array(POINTS).keys()].map(stop)),
    s("rect", { ...box, fill: `url(#${id})` }),
    s("rect", { ...box, class: "packing" }),
    s("rect", { class: "plate", x: middle - 26, y: AXIS - 10, width: 52, height: 20, rx: 10 }),
    label(middle, AXIS + 4, `Bed ${bed}`),
    signal(`M${x + 10} ${AXIS + 34}V310M${x + BED_LENGTH} ${AXIS + 34}l8 12V380h-12`),
    readout(plant, `TI${bed}`, middle - 2, 330, `TI${bed} · inlet`),
    readout(plant, `TO${bed}`, middle - 2, 380, `TO${bed} · outlet`),
  ];
}

/**
 * @param {Plant} plant
 * @param {number} bed
 */
function quench(plant, bed) {
  const x = inlet(bed) - 23;
  return [
    pipe(`M${x} ${HEADER - 1.5}V${AXIS - 3}`),
    valve(plant, `FV${bed}`, x, 68, true),
    readout(plant, `FV${bed}`, x + 80, 68, `FV${bed} · quench`),
    readout(plant, `FT${bed}`, x + 80, 118),
    loopBadge(plant, `TIC${bed}`, x + 80, 157),
  ];
}
