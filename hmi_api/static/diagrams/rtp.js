/** The wafer furnace in section: lamp banks above a quartz window, pyrometers below the wafer. */

import { s } from "../core/dom.js";
import { canvas, heat, label, loopBadge, readout, signal } from "./kit.js";

/** @import { Plant } from "../core/plant.js" */

const ZONES = [1, 2, 3];
const ZONE_WIDTH = 170;
/** @param {number} zone */
const centre = (zone) => 450 + (zone - 2) * ZONE_WIDTH;

export const key = () => ["T1", "T2", "T3", "TIC.sp"];

/** @param {Plant} plant */
export function draw(plant) {
  return canvas(
    plant,
    s("rect", { class: "vessel", x: 150, y: 84, width: 600, height: 250, rx: 20 }),
    s("rect", { class: "chamber", x: 164, y: 98, width: 572, height: 222, rx: 10 }),
    ZONES.map((zone) => lampBank(plant, zone)),
    s("rect", { class: "quartz", x: 164, y: 170, width: 572, height: 8 }),
    s("path", { class: "metal", d: "M204 320v-40l4-10 4 10v40zM688 320v-40l4-10 4 10v40z" }),
    ZONES.map((zone) => waferZone(plant, zone)),
    callout(130, "Lamp banks", 190),
    callout(174, "Quartz window", 164),
    callout(264, "Wafer", 190),
    callout(344, "Pyrometers", 264),
    signal("M824 146V163M824 207V226M770 300H750"),
    loopBadge(plant, "TIC", 824, 135),
    readout(plant, "TIC.sp", 824, 185, "Setpoint"),
    readout(plant, "TIC.wsp", 824, 238, "On its ramp"),
    readout(plant, "drift", 824, 300, "Wall drift"),
  );
}

/**
 * @param {Plant} plant
 * @param {number} zone
 */
function lampBank(plant, zone) {
  const x = centre(zone);
  const glow = () => Math.sqrt(plant.share(`P${zone}`)).toFixed(2);
  const lamps = [-54, -18, 18, 54].map((offset) => ({ cx: x + offset, cy: 136 }));
  const reflector = `M${x - 72} 136${"a18 22 0 0 1 36 0".repeat(4)}`;
  return [
    signal(`M${x} 62V84`),
    s("path", { class: "reflector", d: reflector }),
    lamps.map((lamp) => s("circle", { class: "lamp", ...lamp, r: 9 })),
    s(
      "g",
      { class: "glow", opacity: glow },
      s("path", { fill: "url(#beam)", d: `M${x - 70} 136h140l32 124h-204z` }),
      lamps.map((lamp) => s("circle", { fill: "url(#halo)", ...lamp, r: 36 })),
    ),
    s(
      "g",
      { opacity: () => Math.min(1, 2.2 * Number(glow())) },
      lamps.map((lamp) => s("circle", { class: "filament", ...lamp, r: 8 })),
    ),
    readout(plant, `P${zone}`, x, 40, `P${zone} · bank ${zone}`),
  ];
}

/**
 * @param {Plant} plant
 * @param {number} zone
 */
function waferZone(plant, zone) {
  const x = centre(zone);
  const fill = () => `fill: ${heat((plant.number(`T${zone}`) - 200) / 700)}`;
  const left = x - ZONE_WIDTH / 2 + 1;
  return [
    s("rect", { class: "wafer", x: left, y: 258, width: ZONE_WIDTH - 2, height: 12, style: fill }),
    s("path", { class: "sight", d: `M${x - 3} 312L${x - 14} 271h28L${x + 3} 312z` }),
    s("path", { class: "metal", d: `M${x - 6} 310h12v22h7v26h-26v-26h7z` }),
    signal(`M${x} 358V380`),
    readout(plant, `T${zone}`, x, 402, `T${zone} · zone ${zone}`),
  ];
}

/**
 * @param {number} y
 * @param {string} text
 * @param {number} to
 */
function callout(y, text, to) {
  return [label(126, y + 4, text, "end"), s("path", { class: "leader", d: `M132 ${y}H${to}` })];
}
