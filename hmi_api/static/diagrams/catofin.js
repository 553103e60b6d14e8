/** CATOFIN: the schedule of all beds, and the bed whose loop is selected. */

import { region, s } from "../core/dom.js";
import { canvas, heat, label, loopBadge, pipe, readout, signal } from "./kit.js";

/** @import { Plant } from "../core/plant.js" */

const SCHEDULE = [
  { phase: "dehydrogenation", start: 0, length: 540, fill: heat(0) },
  { phase: "purge", start: 540, length: 180, fill: "var(--card)" },
  { phase: "regeneration", start: 720, length: 540, fill: heat(0.7) },
  { phase: "evacuation", start: 1260, length: 180, fill: "var(--card)" },
];
const CYCLE = 1440; // s
const [LEFT, WIDTH, TOP, ROW] = [128, 312, 48, 38]; // of the schedule
const DEPTHS = [0.2, 0.4, 0.6, 0.8, 0.9, 1]; // of the thermocouples
const [COLD, HOT] = [560, 700]; // degC, the ends of the bed's shading
const BED = { x: 620, y: 130, width: 100, height: 250 };

export const key = () => ["BED1.T1_END", "BED1.T2_END", "BED1.PHASE", "PROPYLENE"];

/** @param {Plant} plant */
export function draw(plant) {
  const beds = plant.loops.map(({ name }) => name.replace(".TIC", ""));
  const selected = () => plant.selectedLoop.replace(".TIC", "");
  return canvas(
    plant,
    SCHEDULE.map(({ phase, start, length }, i) =>
      label(across(start + length / 2), i % 2 ? TOP - 26 : TOP - 10, phase),
    ),
    beds.map((bed, row) => scheduleRow(plant, bed, TOP + ROW * row)),
    region(s("g"), selected, (bed) => [reactor(plant, bed), results(plant, bed)]),
    readout(plant, "PROPYLENE", 66, 404, "Propylene, all beds"),
  );
}

/** @param {number} seconds into the cycle */
function across(seconds) {
  return Math.round(LEFT + (WIDTH * seconds) / CYCLE);
}

/**
 * A bed's cycle, with a mark where the bed is now.
 * @param {Plant} plant
 * @param {string} bed
 * @param {number} y
 */
function scheduleRow(plant, bed, y) {
  const now = () => SCHEDULE.find(({ phase }) => phase === plant.value(`${bed}.PHASE`));
  const seconds = () => (now()?.start ?? 0) + (plant.number(`${bed}.PHASE_TIME`) || 0);
  return [
    loopBadge(plant, `${bed}.TIC`, 64, y + 12),
    SCHEDULE.map((step) =>
      s("rect", {
        class: "vessel",
        x: across(step.start),
        y,
        width: (WIDTH * step.length) / CYCLE,
        height: 24,
        style: () => `fill: ${step.fill}; opacity: ${step === now() ? 1 : 0.3}`,
      }),
    ),
    s("path", {
      d: `M0 ${y + 27}V${y}l-4-5h8l-4 5`,
      style: "fill: var(--text); stroke: var(--text); stroke-width: 2",
      transform: () => `translate(${across(seconds())})`,
    }),
  ];
}

/**
 * @param {Plant} plant
 * @param {string} bed
 */
function reactor(plant, bed) {
  const id = `bed-${plant.name}`;
  const middle = BED.x + BED.width / 2;
  /**
   * A gas line, faint outside its phase.
   * @param {string} phase
   * @param {string} d
   */
  const line = (phase, d) =>
    s("g", { opacity: () => (plant.value(`${bed}.PHASE`) === phase ? 1 : 0.25) }, pipe(d));
  const stops = DEPTHS.map((offset, i) => {
    const share = () => (plant.number(`${bed}.T${i + 1}`) - COLD) / (HOT - COLD);
    return s("stop", { offset, style: () => `stop-color: ${heat(share())}` });
  });
  return [
    line("dehydrogenation", `M594 55H${middle - 16}V104`),
    line("regeneration", `M776 55H${middle + 16}V104`),
    signal("M588 30h6V80h-6M782 30h-6V80h6"),
    readout(plant, `${bed}.F_FEED`, 534, 30, "F_FEED · propane"),
    readout(plant, `${bed}.T_FEED`, 534, 80, "T_FEED"),
    readout(plant, `${bed}.F_AIR`, 836, 30, "F_AIR · air"),
    readout(plant, `${bed}.T_AIR`, 836, 80, "T_AIR"),
    s("rect", { class: "vessel", x: BED.x - 6, y: 108, width: 112, height: 294, rx: 26 }),
    s("linearGradient", { id, x2: 0, y2: 1 }, stops),
    s("rect", { ...BED, fill: `url(#${id})` }),
    s("rect", { ...BED, class: "packing" }),
    label(middle, 124, bed),
    pipe(`M${middle} 402V432`),
    DEPTHS.map((depth, i) => {
      const y = 146 + 52 * i;
      return [
        signal(`M${middle + 20} ${BED.y + BED.height * depth}H734L770 ${y}h12`),
        readout(plant, `${bed}.T${i + 1}`, 836, y, `T${i + 1} · z = ${depth}`),
      ];
    }),
  ];
}

/**
 * @param {Plant} plant
 * @param {string} bed
 */
function results(plant, bed) {
  const beyond = () => (plant.value(`${bed}.TIC.unreachable`) ? "Beyond reach" : "");
  const yields = { CONV: "Conversion", SEL: "Selectivity", COKE: "Coke" };
  return [
    label(534, 162, "After regeneration"),
    ["T1_END", "T2_END"].map((tag, i) => readout(plant, `${bed}.${tag}`, 534, 194 + 50 * i, tag)),
    label(534, 286, beyond),
    label(156, 374, `The last dehydrogenation of ${bed}`, "start"),
    Object.entries(yields).map(([tag, caption], i) =>
      readout(plant, `${bed}.${tag}`, 210 + 116 * i, 404, caption),
    ),
  ];
}
