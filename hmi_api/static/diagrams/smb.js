/** The simulated moving bed: eight fixed columns in a ring, and four ports that step round it. */

import { s } from "../core/dom.js";
import { canvas, label, loopBadge, readout } from "./kit.js";

/** @import { Plant } from "../core/plant.js" */

const COLUMNS = 8;
const [X, Y] = [300, 220]; // the ring's centre
const [INNER, OUTER] = [84, 146]; // radii of the columns' walls
const GAP = 0.06; // of a column's length, at each end
const FULL = 0.55; // g/cm3 that fill a column from wall to wall
const ZONES = ["I", "II", "III", "IV"];
const PORTS = ["Desorbent", "Extract", "Feed", "Raffinate"]; // before each zone; even ones enter
const CURVES = {
  A: "fill: var(--pipe); fill-opacity: 0.55; stroke: var(--text)",
  B: "fill: var(--raised); fill-opacity: 0.6; stroke: var(--text); stroke-dasharray: 3 2",
};

export const key = () => ["PUR_EXT", "PUR_RAF", "Q_I", "Q_II"];
export const plots = () => [
  { title: "Concentration along the ring", tags: ["profile_A", "profile_B"] },
];

/** @param {Plant} plant */
export function draw(plant) {
  /** Where the desorbent enters, in columns from the top. */
  const origin = () => (plant.number("PORT") || 1) - 1;
  return canvas(
    plant,
    s("circle", { class: "pipe", cx: X, cy: Y, r: (INNER + OUTER) / 2 }),
    [...Array(COLUMNS).keys()].map((n) => column(plant, n, origin)),
    PORTS.map((_, zone) => port(zone, origin)),
    label(X, Y - 8, () => `Period ${plant.number("PERIOD_COUNT") + 1 || ""}`),
    s("rect", { class: "vessel", x: X - 32, y: Y + 2, width: 64, height: 6 }),
    s("rect", {
      class: "metal",
      x: X - 32,
      y: Y + 2,
      width: () => (64 * plant.share("PERIOD_TIME")).toFixed(0),
      height: 6,
    }),
    label(X, Y + 26, "Flow ↻"),
    legend(),
    readouts(plant),
  );
}

/**
 * @param {number} along in columns, clockwise from the top
 * @param {number} radius
 */
function point(along, radius) {
  const angle = (2 * Math.PI * along) / COLUMNS;
  return [X + radius * Math.sin(angle), Y - radius * Math.cos(angle)].map((v) => +v.toFixed(1));
}

/**
 * The outline of column n, from its inner wall out to each of the radii in turn.
 * @param {number} n
 * @param {number[]} radii
 */
function outline(n, radii) {
  /** @param {number} i */
  const along = (i) => n + GAP + ((1 - 2 * GAP) * i) / (radii.length - 1);
  const edge = radii.map((radius, i) => point(along(i), radius)).join("L");
  const back = `A${INNER} ${INNER} 0 0 0 ${point(n + GAP, INNER)}`;
  return radii.length > 1 ? `M${edge}L${point(n + 1 - GAP, INNER)}${back}z` : "";
}

/**
 * A column with its share of each profile, which the plant lists from the desorbent port on.
 * @param {Plant} plant
 * @param {number} n
 * @param {() => number} origin
 */
function column(plant, n, origin) {
  /** @param {string} component */
  const radii = (component) => {
    const profile = plant.array(`profile_${component}`);
    const cells = profile.length / COLUMNS;
    const first = ((n - origin() + COLUMNS) % COLUMNS) * cells;
    const full = Math.max(FULL, ...plant.array("profile_A"), ...plant.array("profile_B"));
    return profile.slice(first, first + cells).map((c) => INNER + ((OUTER - INNER) * c) / full);
  };
  const [x, y] = point(n + 0.5, OUTER + 12);
  return [
    s("path", { class: "vessel", d: outline(n, Array(12).fill(OUTER)) }),
    Object.entries(CURVES).map(([component, style]) =>
      s("path", { style, d: () => outline(n, radii(component)) }),
    ),
    label(x, y + 4, String(n + 1)),
  ];
}

/**
 * The port before a zone, and that zone's name.
 * @param {number} zone
 * @param {() => number} origin
 */
function port(zone, origin) {
  const along = () => origin() + 2 * zone;
  const radii = zone % 2 ? [INNER + 31, OUTER + 36] : [OUTER + 40, INNER + 38];
  // A name needs more room beside the ring than above it.
  const clear = () => OUTER + 52 + 26 * Math.abs(Math.sin((2 * Math.PI * along()) / COLUMNS));
  return [
    s("path", { class: "pipe arrow", d: () => `M${radii.map((r) => point(along(), r)).join("L")}` }),
    s("g", { transform: () => `translate(${point(along(), clear())})` }, label(0, 4, PORTS[zone])),
    s(
      "g",
      { transform: () => `translate(${point(along() + 1, INNER - 16)})` },
      label(0, 4, ZONES[zone]),
    ),
  ];
}

function legend() {
  return Object.entries(CURVES).map(([component, style], row) => [
    s("rect", { style, x: 12, y: 392 + 22 * row, width: 22, height: 12 }),
    label(42, 402 + 22 * row, `${component}, ${row ? "weakly" : "strongly"} held`, "start"),
  ]);
}

/** @param {Plant} plant */
function readouts(plant) {
  const rows = {
    Feed: ["FEED_A", "FEED_B"],
    "Zone flows": ["Q_I", "Q_II"],
    "Extract, now": ["EXT_A", "EXT_B"],
    "Raffinate, now": ["RAF_A", "RAF_B"],
    "Purities of the last period": ["PUR_EXT", "PUR_RAF"],
  };
  return [
    Object.entries(rows).map(([title, tags], row) => [
      label(626, 22 + 76 * row, title, "start"),
      tags.map((tag, i) => readout(plant, tag, 680 + 120 * i, 52 + 76 * row)),
    ]),
    loopBadge(plant, "AIC", 672, 404),
    label(728, 408, () => (plant.value("AIC.unreachable") ? "Setpoints beyond reach" : ""), "start"),
  ];
}
