/** Cards, tables, dialogs and the other frames that pages are put together from. */

import { h } from "../core/dom.js";

/** @import { Child, Children } from "../core/dom.js" */

/**
 * @param {string | [string, ...Children]} heading a title, or a title and what stands beside it
 * @param {Children} children
 */
export function card(heading, ...children) {
  const [title, ...beside] = typeof heading === "string" ? [heading] : heading;
  const header = h("header", {}, h("h2", {}, title), beside);
  return h("section", { class: "card", "aria-label": title }, header, children);
}

/**
 * A table around its body. A heading that starts with `#` is that of a column of numbers.
 * @param {string[]} headings
 * @param {Element} body
 */
export function table(headings, body) {
  const cells = headings.map((text) =>
    h("th", { scope: "col", class: text.startsWith("#") && "number" }, text.replace(/^#/, "")),
  );
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, cells)), body));
}

/** @param {Children} children */
export function cell(...children) {
  return h("td", {}, children);
}

/** @param {Children} children */
export function numberCell(...children) {
  return h("td", { class: "number" }, children);
}

/**
 * A quiet line of explanation.
 * @param {Children} children
 */
export function note(...children) {
  return h("p", { class: "note" }, children);
}

/**
 * Show `content` while `count` is above zero, and a message in its place otherwise.
 * @param {() => number} count
 * @param {Child} message
 * @param {Child} content
 */
export function orEmpty(count, message, content) {
  return [
    h("div", { hidden: () => !count() }, content),
    h("p", { class: "empty", hidden: () => count() > 0 }, message),
  ];
}

/**
 * Labelled figures side by side.
 * @param {[Child, Child][]} pairs
 */
export function facts(pairs) {
  const items = pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: "facts" }, items);
}

/**
 * @param {string} name
 * @param {() => number} share from 0 to 1
 */
export function progress(name, share) {
  return h("progress", { "aria-label": name, max: 1, value: () => share() || 0 });
}

/**
 * Open a modal dialog. Escape, its button and a press outside it close it.
 * @param {string} title
 * @param {(close: () => void) => Child} build
 */
export function dialog(title, build) {
  /** @type {() => void} */
  const close = () => element.close();
  const closer = h("button", { class: "quiet", "aria-label": "Close", onclick: close }, "✕");
  const element = h("dialog", { "aria-label": title }, card([title, closer], build(close)));
  element.addEventListener("close", () => element.remove());
  element.addEventListener("pointerdown", (event) => event.target === element && close());
  document.body.append(element);
  element.showModal();
  element.querySelector("input")?.focus();
}

/**
 * Ask before an action that cannot be undone.
 * @param {string} title
 * @param {string} consequence
 * @returns {Promise<boolean>}
 */
export function confirmed(title, consequence) {
  return new Promise((resolve) => {
    dialog(title, (close) => {
      const agree = () => {
        resolve(true);
        close();
      };
      const buttons = h(
        "div",
        { class: "row end" },
        h("button", { onclick: close }, "Cancel"),
        h("button", { class: "primary", onclick: agree }, title),
      );
      return [h("p", {}, consequence), buttons];
    });
    document.body.lastElementChild?.addEventListener("close", () => resolve(false));
  });
}

/**
 * The top of a page.
 * @param {string} title
 * @param {Child} subtitle
 * @param {Children} beside
 */
export function heading(title, subtitle, ...beside) {
  return h(
    "header",
    { class: "heading" },
    h("div", {}, h("h1", {}, title), note(subtitle)),
    beside,
  );
}

/**
 * A main column with a narrower one beside it, or below it on a small screen.
 * @param {Child} main
 * @param {Child} side
 */
export function columns(main, side) {
  return h(
    "div",
    { class: "columns" },
    h("div", { class: "stack" }, main),
    h("div", { class: "stack side" }, side),
  );
}
