/** An alarm's priority as a shape, a number and a colour. It blinks until it is acknowledged. */

import { s } from "../core/dom.js";
import { PRIORITIES } from "../core/site.js";

/** @import { Alarm } from "../core/types.js" */
/** @typedef {() => Pick<Alarm, "priority" | "acknowledged" | "active"> | undefined} Read */

const SHAPES = {
  critical: "M2 2h16v16H2z",
  high: "M10 0l10 18.5H0z",
  medium: "M10 0l10 10-10 10L0 10z",
  low: "M10 1.5a8.5 8.5 0 1 0 .01 0z",
};

/**
 * The mark as a group of 20 by 20, for diagrams. It is hidden while there is no alarm.
 * @param {Read} read
 */
export function alarmShape(read) {
  const priority = () => read()?.priority ?? "low";
  const attributes = {
    class: "alarm-shape",
    "data-priority": () => read()?.priority,
    "data-new": () => read()?.acknowledged === false,
    "data-cleared": () => read()?.active === false,
  };
  return s(
    "g",
    attributes,
    s("path", { d: () => SHAPES[priority()] }),
    s("text", { x: 10, y: () => (priority() === "high" ? 16 : 14) }, () =>
      read() ? PRIORITIES.indexOf(priority()) + 1 : "",
    ),
  );
}

/**
 * The mark among text.
 * @param {Read} read
 */
export function alarmMark(read) {
  const attributes = {
    class: "alarm-mark",
    viewBox: "-1 -1 22 22",
    role: "img",
    hidden: () => !read(),
    "aria-label": () => `${read()?.priority ?? "no"} priority alarm`,
  };
  return s("svg", attributes, alarmShape(read));
}
