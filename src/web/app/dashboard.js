// The dashboard. Each part keeps itself current, and is left out without its permission.

import { can, get, pageOf, queryOf, refresh } from "./api.js";
import { bars, gauge } from "./charts.js";
import {
  badge,
  button,
  card,
  empty,
  fill,
  h,
  heading,
  linkButton,
  notice,
  table,
  toast,
  when,
} from "./dom.js";
import { unlock } from "./users.js";
import { meaning } from "./words.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {{ time: number, accepts: number, rejects: Record<string, number>, answers: number, answer_microseconds: number }} Reading */

const rejects = (/** @type {Reading} */ reading) =>
  Object.values(reading.rejects).reduce((a, b) => a + b, 0);
const number = (/** @type {number} */ value) =>
  value.toLocaleString([], {
    maximumSignificantDigits: value < 100 ? 2 : undefined,
    maximumFractionDigits: 0,
  });
const milliseconds = (/** @type {number} */ value) => `${number(value)} ms`;

/** @param {Reading} from @param {Reading} to */
const latency = (from, to) =>
  (to.answer_microseconds - from.answer_microseconds) /
  1000 /
  Math.max(to.answers - from.answers, 1);

/** @param {import("./console.js").Visit} visit */
export async function dashboard({ every }) {
  const tiles = Object.fromEntries(
    ["Accepted", "Rejected", "Answer time", "Online", "Locked"].map((name) => [
      name,
      h("div", { class: "card tile" }),
    ]),
  );
  /** @type {(name: string, value: string, note: string) => void} */
  const tile = (name, value, note) =>
    fill(
      tiles[name],
      h("span", {}, name),
      h("strong", {}, value),
      h("span", { class: "help" }, note),
    );
  const [warnings, logins, reasons, times, locked, online, health] = [
    "",
    "card broad",
    "card",
    "card broad",
    "card",
    "card",
    "card",
  ].map((kind) => h("section", { class: kind }));
  const readiness = h("span");

  /** @param {Item} reply */
  const drawCharts = ({ ready, readings }) => {
    const [first, last] = [readings[0], readings.at(-1)];
    /** @type {[number, number]} */
    const span = [
      last.time - Math.min(Math.max(Math.ceil((last.time - first.time) / 300), 1), 3) * 300,
      last.time,
    ];
    /** @type {(values: (from: Reading, to: Reading) => number[]) => import("./charts.js").Point[]} */
    const points = (values) =>
      readings.slice(1).map((/** @type {Reading} */ to, /** @type {number} */ at) => ({
        time:
          Math.max(to.time, readings[at].time + 10) -
          Math.max(readings.at(-2).time + 10 - last.time, 0),
        values: values(readings[at], to),
      }));
    tile("Accepted", number(last.accepts - first.accepts), "last 15 minutes");
    tile("Rejected", number(rejects(last) - rejects(first)), "last 15 minutes");
    tile(
      "Answer time",
      last.answers > first.answers ? milliseconds(latency(first, last)) : "–",
      "mean, to devices",
    );
    fill(readiness, ready ? badge("Ready", "good") : badge("Not ready", "bad"));
    fill(
      logins,
      h("h2", {}, "Logins, every 10 seconds"),
      bars({
        title: "Accepts and rejects over time",
        span,
        least: 4,
        format: number,
        series: [
          { name: "Accepted", tone: "accent" },
          { name: "Rejected", tone: "bad" },
        ],
        points: points((from, to) => [to.accepts - from.accepts, rejects(to) - rejects(from)]),
      }),
    );
    fill(
      times,
      h("h2", {}, "Answer time"),
      bars({
        title: "Mean answer time over time",
        span,
        least: 0.1,
        format: milliseconds,
        series: [{ name: "Mean, to devices", tone: "calm" }],
        points: points((from, to) => [latency(from, to)]),
      }),
    );
    const counts = Object.keys(last.rejects).map((reason) => ({
      reason,
      count: last.rejects[reason] - (first.rejects[reason] ?? 0),
    }));
    const worst = counts
      .filter(({ count }) => count > 0)
      .sort((a, b) => b.count - a.count)
      .slice(0, 5);
    redraw(
      reasons,
      h("h2", {}, "Rejects by reason"),
      worst.length
        ? worst.map(({ reason, count }) =>
            gauge(
              h("a", { href: `#/events?${queryOf({ reason })}` }, meaning(reason)),
              count,
              worst[0].count,
              number(count),
              "bad",
            ),
          )
        : empty("No rejects", "Nobody was refused in the last 15 minutes."),
    );
  };

  /** @param {Item} reply */
  const drawLocked = ({ meta, objects }) => {
    tile("Locked", number(meta.total_count), "users now");
    const rows = objects
      .slice(0, 6)
      .map((/** @type {Item} */ user) => [
        h("a", { href: pageOf(user.resource_uri) }, user.username),
        when(user.locked_until) || "Someone unlocks them",
        can("change_localusers") &&
          button(
            "Unlock",
            () => unlock(user.resource_uri).then(() => (refresh(), toast("Unlocked."))),
            "small",
          ),
      ]);
    redraw(
      locked,
      h("h2", {}, "Locked users"),
      rows.length
        ? table(["User", "Until", ""], rows)
        : empty("Nobody is locked", "Users who fail too often appear here."),
    );
  };

  /** @param {Item} reply */
  const drawOnline = ({ meta, objects }) => {
    tile("Online", number(meta.total_count), "sessions now");
    const rows = objects.map((/** @type {Item} */ one) => [
      h("a", { href: pageOf(one.resource_uri) }, one.username || one.session_id),
      one.client,
      when(one.started_at),
    ]);
    redraw(
      online,
      h("h2", {}, "Who is online"),
      rows.length
        ? table(["User", "Client", "Since"], rows)
        : empty("Nobody is online", "Sessions appear once a device sends RADIUS accounting."),
    );
  };

  /** @param {Item} info */
  const drawHealth = (info) => {
    const nodes = info.nodes.map((/** @type {Item} */ node) => [
      `${node.name}${node.leader ? " (leader)" : ""}`,
      node.up ? badge("Up", "good") : badge("Down", "bad"),
    ]);
    fill(
      health,
      h("h2", {}, "Node health ", readiness),
      [
        ["CPU", info.cpu],
        ["Memory", info.memory],
        ["Disk", info.disk],
      ].map(([name, text]) =>
        gauge(name, parseInt(text), 100, text, parseInt(text) >= 90 ? "bad" : ""),
      ),
      nodes.length > 0 && table(["Node", "State"], nodes),
      h("p", { class: "help" }, info.firmware),
    );
    const isNew = !info.radius_clients_usage_detail.used && !info.tacplus_clients_usage_detail.used;
    redraw(
      welcome,
      isNew &&
        card(
          "Getting started",
          h(
            "p",
            { class: "quiet" },
            "No device can ask Postern anything yet. Add your first, and paste the configuration that you are given.",
          ),
          h(
            "div",
            { class: "actions" },
            linkButton("Add a RADIUS client", "#/r/radiusclients/new", "primary"),
            linkButton("Add a TACACS+ client", "#/r/tacplusclients/new"),
            linkButton("Add a user", "#/r/localusers/new"),
          ),
        ),
    );
  };
  const welcome = h("div");

  /** @param {Item} reply */
  const drawWarnings = ({ warnings: all }) =>
    redraw(
      warnings,
      all.length > 0 &&
        notice(
          "warn",
          h("strong", {}, "Needs attention"),
          h(
            "ul",
            {},
            all.slice(0, 8).map((/** @type {string} */ text) => h("li", {}, text)),
            all.length > 8 && h("li", {}, `And ${all.length - 8} more, which postern check lists.`),
          ),
        ),
    );

  /** @type {[string, string, Item, number, (reply: Item) => void][]} */
  const feeds = [
    ["view_systeminfo", "statistics", {}, 3, drawCharts],
    ["view_systeminfo", "systeminfo", {}, 15, drawHealth],
    ["view_systeminfo", "warnings", {}, 60, drawWarnings],
    ["view_localusers", "lockedusers", {}, 30, drawLocked],
    ["view_radiussessions", "radiussessions", { active: true, limit: 6 }, 30, drawOnline],
  ];
  const allowed = feeds.filter(([permission]) => can(permission));
  await Promise.all(
    allowed.map(([, path, query, seconds, draw]) => {
      every(seconds, () => get(path, query, true).then(draw));
      return get(path, query).then(draw);
    }),
  );
  return [
    heading("Dashboard", "What this node is seeing now."),
    warnings,
    welcome,
    !allowed.length &&
      card(
        "",
        empty(
          "Nothing to show here",
          "Your profile covers other pages.",
          linkButton("All settings", "#/settings"),
        ),
      ),
    h("div", { class: "tiles" }, Object.values(tiles)),
    h("div", { class: "board" }, logins, reasons, times, health),
    h("div", { class: "board halves" }, locked, online),
  ];
}

/** It leaves alone a part that has the keyboard's focus. @param {Element} node @param {import("./dom.js").Child[]} content */
function redraw(node, ...content) {
  if (!node.contains(document.activeElement)) fill(node, content);
}
