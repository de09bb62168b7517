// The live event view.

import { can, get, pageOf, queryOf, send } from "./api.js";
import { KINDS } from "./clients.js";
import {
  badge,
  button,
  card,
  dialog,
  empty,
  facts,
  fill,
  h,
  heading,
  linkButton,
  messageOf,
  notice,
  row,
  searchBox,
  select,
  table,
  when,
} from "./dom.js";
import { label, meaning, remedy } from "./words.js";

/** @typedef {import("./api.js").Item} Item */

const HEADS = ["Time", "Outcome", "User", "Client", "What happened", ""];
const PROTOCOLS = ["radius", "tacacs", "oauth", "scep", "snmp", "web", "api", "system"];
const PAGE = 50;
/** On the page; the oldest make room. */
const MAX_ROWS = 500;

/** @type {Record<string, [string, string]>} */
const OUTCOMES = {
  accept: ["Accepted", "good"],
  reject: ["Rejected", "bad"],
  drop: ["Dropped", "warn"],
  error: ["Error", "bad"],
  challenge: ["Asked", ""],
  change: ["Changed", "accent"],
};

/** @type {[string, string][]} */
const VIEWS = [
  ["accept,reject,drop,error,challenge,change", "Logins and changes"],
  ["reject,drop,error", "Problems"],
  ["accept", "Accepted"],
  ["change", "Changes"],
  ["", "Everything"],
];

/** @param {Item} event */
function nextStep({ protocol, reason, outcome, address, username, client, detail, method }) {
  const kind = Object.values(KINDS).find((one) => one.protocol === protocol);
  if (!kind) return "";
  if (reason === "unknown_client") {
    return (
      !!address &&
      can(`change_${kind.clients}`) &&
      linkButton(
        "Add this device",
        `${pageOf(kind.clients)}/new?${queryOf({ address })}`,
        "small primary",
      )
    );
  }
  const command = reason === "command_denied" ? detail.replace(/ \(refused: .*/, "") : "";
  // A TACACS+ prompt takes a typed password, as PAP does.
  const asked = {
    username,
    client,
    protocol,
    command,
    method: method === "ascii" ? "pap" : method,
  };
  return (
    outcome === "reject" &&
    method !== "mab" &&
    !!username &&
    can("view_localusers") &&
    linkButton("Explain", `#/explain?${queryOf(asked)}`, "small")
  );
}

/** Returns the text for one field of an event. @param {any} value */
function fieldText(value) {
  if (value === true) return "Yes";
  if (Array.isArray(value)) return value.join(", ");
  if (value === null || typeof value !== "object") return value;
  return Object.entries(value)
    .map(([name, inner]) => `${name}=${inner}`)
    .join(", ");
}

/** @param {Item} event */
function cells(event) {
  const [word, tone] = OUTCOMES[event.outcome] ?? [label(event.outcome), ""];
  const all = () =>
    dialog(meaning(event.reason), () =>
      facts(
        Object.entries(event)
          .filter(([name]) => name !== "cursor")
          .map(([name, value]) => [label(name), fieldText(value)]),
      ),
    );
  return [
    when(event.time),
    badge(word, tone),
    event.username && h("bdi", {}, event.username),
    [h("bdi", {}, event.client || event.address), h("p", { class: "help" }, label(event.protocol))],
    [
      button(meaning(event.reason), all, "plain"),
      event.count > 1 && ` × ${event.count}`,
      event.locked && [" ", badge("Locked the account", "bad")],
      event.detail && h("p", { class: "help" }, h("code", {}, event.detail.slice(0, 160))),
      event.rule &&
        h("p", { class: "help" }, `Rule ${event.rule} `, h("code", {}, event.pattern.slice(0, 80))),
      remedy(event) && h("p", { class: "help" }, remedy(event)),
    ],
    nextStep(event),
  ];
}

/** @param {Item[]} all */
export const eventTable = (all) => h("div", { class: "events" }, table(HEADS, all.map(cells)));

/** @param {import("./console.js").Visit} visit */
export async function events({ query, every }) {
  const state = {
    q: query.get("q") ?? "",
    by: query.get("by") ?? "username",
    view: query.get("view") ?? VIEWS[0][0],
    protocol: query.get("protocol") ?? "",
    reason: query.get("reason") ?? "",
  };
  const [body, foot] = [h("div"), h("div", { class: "pager" })];
  const live = h("input", { type: "checkbox", checked: true });
  let [cursor, search] = ["", 0];
  const filter = () => ({
    [state.by === "address" ? "address" : `${state.by}__icontains`]: state.q,
    outcome__in: state.view,
    protocol: state.protocol,
    reason: state.reason,
  });
  const rows = () =>
    body.querySelector("tbody") ??
    (fill(body, eventTable([])), /** @type {HTMLElement} */ (body.querySelector("tbody")));

  /** @param {import("./api.js").Listing} page */
  const append = ({ meta, objects }) => {
    if (objects.length) rows().append(...objects.map((event) => row(HEADS, cells(event))));
    const older = async () => (
      (live.checked = false),
      append(await (await send("GET", meta.next)).json())
    );
    fill(foot, meta.next && button("Look further back", older, "small"));
  };
  const load = async (withoutFocus = false) => {
    const own = ++search;
    const page = await get("events", { ...filter(), limit: PAGE }, withoutFocus);
    if (own !== search) return;
    cursor = page.meta.cursor;
    fill(body, empty("No events match", "New ones appear here as they happen."));
    append(page);
  };
  const change = (/** @type {Partial<typeof state>} */ values) => {
    history.replaceState(null, "", `#/events?${queryOf(Object.assign(state, values))}`);
    load().catch((error) => fill(body, notice("bad", messageOf(error))));
  };
  every(2, async () => {
    if (!live.checked) return;
    const own = search;
    const { meta, objects } = await get(
      "events",
      { ...filter(), cursor__gt: cursor, limit: PAGE },
      true,
    );
    if (own !== search) return;
    // More came than a page holds, so it skips to the newest.
    if (meta.next) return load(true);
    cursor = meta.cursor;
    for (const event of objects) rows().prepend(row(HEADS, cells(event)));
    while (objects.length && rows().children.length > MAX_ROWS) rows().lastChild?.remove();
  });
  await load();

  /** @type {(key: keyof typeof state, name: string, options: [string, string][]) => HTMLElement} */
  const choice = (key, name, options) =>
    select(options, state[key], {
      "aria-label": name,
      onchange: (event) => change({ [key]: event.target.value }),
    });
  /** @type {[string, string][]} */
  const protocols = PROTOCOLS.map((name) => [name, label(name)]);
  return [
    heading(
      "Events",
      "Every request that this node has seen, newest first.",
      h("label", { class: "switch" }, live, "Live"),
    ),
    card(
      "",
      h(
        "div",
        { class: "toolbar" },
        searchBox("Search", state.q, (q) => change({ q })),
        choice("by", "Search in", [
          ["username", "in users"],
          ["client", "in clients"],
          ["address", "in addresses"],
        ]),
        choice("view", "Outcome", VIEWS),
        choice("protocol", "Protocol", [["", "Any protocol"], ...protocols]),
        state.reason && linkButton(`${meaning(state.reason)} ×`, "#/events"),
      ),
      body,
      foot,
    ),
  ];
}
