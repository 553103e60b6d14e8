/** What stays at the top of every page: the most urgent alarm, and a lost link. */

import { h } from "../core/dom.js";
import { wallText } from "../core/format.js";
import { PRIORITIES, site, siteAlarms } from "../core/site.js";
import { alarmMark } from "../widgets/alarm-mark.js";
import { button, form, needs } from "../widgets/controls.js";

const first = () => siteAlarms().at(0);

export function alarmBanner() {
  const isNew = () => first()?.acknowledged === false;
  const acknowledge = () => first()?.plant.request("POST", `alarms/${first()?.id}/ack`);
  const attributes = {
    class: "alarm-banner",
    "aria-label": "Alarm banner",
    "data-priority": () => first()?.priority,
    "data-new": isNew,
  };
  const quiet = () => (site.problem ? "Alarms are not being received" : "No alarms");
  return form(
    attributes,
    null,
    alarmMark(first),
    h(
      "p",
      { class: () => (first() ? "message" : "message note"), role: "status" },
      h("b", {}, () => first() && `${first()?.plant.name} · ${first()?.id}`),
      " ",
      () => first()?.message ?? quiet(),
      () => first()?.active === false && " (cleared)",
    ),
    button("Acknowledge", acknowledge, { hidden: () => !isNew(), ...needs("operator") }),
    h(
      "a",
      { class: "counts", href: "#/alarms", title: "Alarms by priority" },
      PRIORITIES.map(count),
    ),
    h("span", { class: "link-state", "data-lost": () => Boolean(site.problem) }, linkState),
  );
}

export function staleBanner() {
  const since = () => {
    const heard = site.plants.flatMap((plant) => (plant.stale ? plant.heard : []));
    return heard.length ? `Struck-out values are from ${wallText(Math.min(...heard))}. ` : "";
  };
  return h(
    "p",
    { class: "stale-banner", role: "alert", hidden: () => !site.problem },
    h("b", {}, "Link lost, reconnecting. "),
    since,
    () => `Cause: ${site.problem}`,
  );
}

function linkState() {
  if (site.problem) return "Stale";
  return site.plants.length ? "Live" : "Connecting";
}

/** @param {(typeof PRIORITIES)[number]} priority */
function count(priority) {
  const number = () => siteAlarms().filter((alarm) => alarm.priority === priority).length;
  const mark = alarmMark(() => ({ priority, acknowledged: true, active: number() > 0 }));
  return h("span", { class: () => !number() && "none" }, mark, number);
}
