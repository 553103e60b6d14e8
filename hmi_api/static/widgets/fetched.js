/** Data that does not come with the frames, such as a pulse test's record or the journal. */

import { h, live, refresh } from "../core/dom.js";
import { site } from "../core/site.js";

/**
 * Fetch now, and again when `key` changes, the link returns or `again` is called. Put `status` in
 * the page: it shows why a fetch failed, and fetching stops when it leaves.
 * @template T
 * @param {T} initial
 * @param {() => unknown} key
 * @param {() => Promise<T>} fetch
 */
export function fetched(initial, key, fetch) {
  const status = h("p", { class: "outcome", role: "alert" });
  /** @type {{value: T, status: Element, again: () => Promise<void>}} */
  const result = { value: initial, status, again };
  let [asked, lastKey] = [0, ""];

  async function again() {
    const mine = ++asked;
    try {
      const value = await fetch();
      if (mine !== asked) return;
      result.value = value;
      status.replaceChildren();
    } catch (error) {
      if (mine === asked) status.replaceChildren(/** @type {Error} */ (error).message);
    }
    refresh();
  }

  live(status, () => {
    const now = site.plants.every((plant) => plant.stale) ? "" : JSON.stringify([key()]);
    if (now && now !== lastKey) again();
    lastKey = now;
  });
  return result;
}
