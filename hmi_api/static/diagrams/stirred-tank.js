/** The stirred tank that the crystallizers share, between x = 340 and 560. */

import { s } from "../core/dom.js";

const CRYSTALS = 90;

/**
 * @param {() => number} amount of crystals, from 0 to 1
 * @param {() => number} size of the crystals, from 0 to 1
 */
export function stirredTank(amount, size) {
  return [
    s("path", { class: "vessel", d: "M340 104q0-34 110-34t110 34V318q0 56-110 56t-110-56z" }),
    s("path", { class: "liquid", d: "M347 140H553V317q0 50-103 50t-103-50z" }),
    s("path", { class: "crystals", d: () => crystals(amount(), size()) }),
    s("path", { class: "ink", d: "M340 104H560" }),
    s("rect", { class: "metal", x: 447, y: 56, width: 6, height: 262 }),
    s("path", { class: "metal", d: "M450 316l-52-13v26l104-26v26z" }),
    s("rect", { class: "metal", x: 436, y: 54, width: 28, height: 16 }),
    s("rect", { class: "metal", x: 426, y: 16, width: 48, height: 38, rx: 6 }),
    s("path", { class: "ink", d: "M436 24v22M445 24v22M455 24v22M464 24v22" }),
  ];
}

/**
 * Diamonds spread evenly by a low-discrepancy sequence, so that each keeps its place.
 * @param {number} amount
 * @param {number} size
 */
function crystals(amount, size) {
  const diamonds = Array.from({ length: Math.round(CRYSTALS * amount) }, (_, n) => {
    const x = 361 + 178 * ((0.3 + n * 0.7549) % 1);
    const y = 154 + 184 * ((0.6 + n * 0.5698) % 1);
    const r = ((3 + 9 * size) * (0.55 + 0.45 * ((n * 0.618) % 1))).toFixed(1);
    return `M${x.toFixed()} ${y.toFixed()}m0 -${r}l${r} ${r}l-${r} ${r}l-${r} -${r}z`;
  });
  return diamonds.join("");
}
