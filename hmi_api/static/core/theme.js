/** Light or dark: the system's choice, until the user makes one. */

import { h, refresh } from "./dom.js";

const KEY = "softplant.theme";
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

export function startTheme() {
  root.dataset.theme = localStorage.getItem(KEY) ?? "";
  prefersDark.addEventListener("change", refresh);
}

export function isDark() {
  return root.dataset.theme ? root.dataset.theme === "dark" : prefersDark.matches;
}

export function switchTheme() {
  root.dataset.theme = isDark() ? "light" : "dark";
  localStorage.setItem(KEY, root.dataset.theme);
  refresh();
}

/** @type {Map<string, string>} */
const resolved = new Map();

/**
 * A colour of the style sheet as `rgb(...)`, for the charts.
 * @param {string} name
 */
export function colour(name) {
  const key = `${name} ${isDark()}`;
  if (!resolved.has(key)) {
    const probe = document.body.appendChild(h("i", { style: `color: var(--${name})` }));
    resolved.set(key, getComputedStyle(probe).color);
    probe.remove();
  }
  return resolved.get(key);
}
