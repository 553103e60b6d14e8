/** The alarms of every plant: acknowledge, comment, shelve and unshelve. */

import { h, rows } from "../core/dom.js";
import { clockText, words } from "../core/format.js";
import { pageOf, siteAlarms } from "../core/site.js";
import { alarmMark } from "../widgets/alarm-mark.js";
import { button, field, form, needs, select, submitButton } from "../widgets/controls.js";
import {
  card,
  cell,
  dialog,
  heading,
  note,
  numberCell,
  orEmpty,
  table,
} from "../widgets/layout.js";

/** @typedef {ReturnType<typeof siteAlarms>[number]} Listed */

/** @type {[number, string][]} */
const SHELF_TIMES = [
  [3600, "1 hour"],
  [600, "10 minutes"],
  [28800, "8 hours"],
  [86400, "1 day"],
  [604800, "1 week"],
  [2592000, "30 days"],
];

export function alarmsPage() {
  const [standing, shelved] = [() => siteAlarms(), () => siteAlarms(true)];
  const fresh = () => standing().filter((alarm) => !alarm.acknowledged);
  const acknowledgeAll = () => Promise.all(fresh().map((alarm) => act(alarm, "ack")));
  return [
    heading(
      "Alarms",
      () =>
        `${standing().length} standing, ${fresh().length} unacknowledged, ${shelved().length} shelved`,
      form(
        {},
        null,
        button(
          "Acknowledge all",
          acknowledgeAll,
          needs("operator", () => fresh().length),
        ),
      ),
    ),
    card("Standing", list(standing, "No alarm is standing.")),
    card("Shelved", list(shelved, "No alarm is shelved.")),
  ];
}

/**
 * @param {Listed} alarm
 * @param {"ack" | "shelve" | "unshelve"} action
 * @param {object} [body]
 */
function act({ plant, id }, action, body) {
  return plant.request("POST", `alarms/${id}/${action}`, body);
}

/**
 * @param {() => Listed[]} alarms
 * @param {string} none
 */
function list(alarms, none) {
  const body = rows(h("tbody"), alarms, ({ plant, id }) => `${plant.name} ${id}`, line);
  const headings = ["Priority", "Plant", "Alarm", "State", "#Since", ""];
  return orEmpty(() => alarms().length, none, table(headings, body));
}

/** @param {() => Listed} alarm */
function line(alarm) {
  const { plant, id, priority, shelved_until } = alarm();
  const actions =
    shelved_until === null
      ? [
          button(
            "Acknowledge…",
            () => ask(alarm(), "ack"),
            needs("operator", () => !alarm().acknowledged),
          ),
          button("Shelve…", () => ask(alarm(), "shelve"), needs("operator")),
        ]
      : button("Unshelve", () => act(alarm(), "unshelve"), needs("operator"));
  const attributes = {
    class: () => (plant.stale ? "alarm stale" : "alarm"),
    "data-priority": priority,
    "data-new": () => !alarm().acknowledged,
  };
  return h(
    "tr",
    attributes,
    cell(h("span", { class: "row tight" }, alarmMark(alarm), words(priority))),
    cell(h("a", { href: pageOf(plant) }, plant.name)),
    h(
      "td",
      { class: "text" },
      h("b", {}, () => alarm().message),
      h("small", {}, id, () => alarm().comment && ` · “${alarm().comment}”`),
    ),
    cell(
      () => (alarm().active ? "Active" : "Cleared"),
      h("small", {}, () => handling(alarm())),
    ),
    numberCell(() => clockText(alarm().since)),
    cell(form({ class: "row end" }, null, actions)),
  );
}

/** @param {Listed} alarm */
function handling({ shelved_until, acknowledged }) {
  if (shelved_until !== null) return `Shelved until ${clockText(shelved_until)}`;
  return acknowledged ? "Acknowledged" : "Unacknowledged";
}

/**
 * Ask for a comment, and for how long to shelve.
 * @param {Listed} alarm
 * @param {"ack" | "shelve"} action
 */
function ask(alarm, action) {
  const verb = action === "ack" ? "Acknowledge" : "Shelve";
  dialog(`${verb} ${alarm.id}`, (close) =>
    form(
      { class: "stack" },
      async ({ comment, duration }) => {
        const reply = await act(alarm, action, { comment, duration: duration && Number(duration) });
        if (reply.stored !== false) close();
        return reply;
      },
      note(alarm.message),
      field("Comment", h("input", { name: "comment", maxlength: 500, autocomplete: "off" })),
      action === "shelve" &&
        field("For, in simulated time", select({ name: "duration" }, SHELF_TIMES)),
      submitButton(verb),
    ),
  );
}
