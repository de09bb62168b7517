// The console's frame and its routes.

import { accountCards } from "./account.js";
import { can, own, pageOf, session, setSession } from "./api.js";
import { CLIENT_PAGES } from "./clients.js";
import { dashboard } from "./dashboard.js";
import { brand, button, card, empty, fill, h, heading, linkButton, messageOf, svg } from "./dom.js";
import { events } from "./events.js";
import { explain } from "./explain.js";
import { importUsers } from "./import.js";
import { POLICY_PAGES } from "./policies.js";
import { reference } from "./reference.js";
import { index, resourcePage } from "./resources.js";
import { loadSchema, may, resources } from "./schema.js";
import { gate, signOut } from "./signin.js";
import { USER_PAGES } from "./users.js";
import { titleOf } from "./words.js";

/**
 * @typedef {object} Visit
 * @property {string} path What follows the route's name.
 * @property {URLSearchParams} query
 * @property {(seconds: number, job: () => Promise<unknown>) => void} every Repeats while the page is shown.
 */

const TAILORED = { ...USER_PAGES, ...CLIENT_PAGES, ...POLICY_PAGES };

/** @type {Record<string, (visit: Visit) => import("./dom.js").Child | Promise<import("./dom.js").Child>>} */
const ROUTES = {
  "": dashboard,
  events,
  explain,
  import: importUsers,
  settings: index,
  api: reference,
  account: () => [heading("Your account", `Signed in as ${session.username}`), accountCards()],
  r: (visit) => resourcePage(visit, TAILORED),
};

const ICONS = {
  chart: "M4 20V11M10 20V4M16 20v-6M21 20H3",
  pulse: "M3 12h4l3-8 4 16 3-8h4",
  search: "M11 4a7 7 0 1 0 0 14 7 7 0 0 0 0-14zM21 21l-5-5",
  user: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4 21c1-8 15-8 16 0",
  group:
    "M9 5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM2 20c1-7 13-7 14 0M16 5c4 1 4 6 0 7M19 15c2 1 3 3 3 5",
  phone: "M7 3h10v18H7zM11 17h2",
  lock: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 8 0v4",
  device: "M3 13h18v7H3zM7 16.5h1M17 13V5",
  shield: "M12 3l8 3v6c0 5-4 8-8 9-4-1-8-4-8-9V6z",
  prompt: "M4 6l6 6-6 6M13 18h7",
  grid: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z",
  code: "M8 7l-5 5 5 5M16 7l5 5-5 5",
};

function navigation() {
  /** @type {(text: string, href: string, icon: keyof typeof ICONS, full?: string) => HTMLElement} */
  const link = (text, href, icon, full) =>
    h(
      "a",
      { href, "aria-label": full },
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[icon] })),
      text,
    );
  /** @type {(title: string, ...items: [string, string, keyof typeof ICONS][]) => import("./dom.js").Child} */
  const section = (title, ...items) => {
    const shown = items.filter(([, path]) => may(resources.get(path)?.list.get));
    return (
      shown.length > 0 && [
        h("p", {}, title),
        shown.map(([text, path, icon]) => link(text, pageOf(path), icon, titleOf(path))),
      ]
    );
  };
  return h(
    "nav",
    { id: "menu", "aria-label": "Console" },
    link("Dashboard", "#/", "chart"),
    can("view_logs") && link("Events", "#/events", "pulse"),
    can("view_localusers") && link("Explain a login", "#/explain", "search"),
    section(
      "People",
      ["Users", "localusers", "user"],
      ["Groups", "usergroups", "group"],
      ["Tokens", "fortitokens", "phone"],
      ["Lockout", "userlockoutpolicy", "lock"],
    ),
    section(
      "RADIUS",
      ["Clients", "radiusclients", "device"],
      ["Policies", "radiuspolicies", "shield"],
      ["Sessions", "radiussessions", "pulse"],
    ),
    section(
      "TACACS+",
      ["Clients", "tacplusclients", "device"],
      ["Policies", "tacpluspolicies", "shield"],
      ["Rules", "tacplusrules", "prompt"],
    ),
    h("p", {}, "System"),
    link("All settings", "#/settings", "grid"),
    link("API reference", "#/api", "code"),
    h(
      "footer",
      {},
      link(session.username ?? "", "#/account", "user"),
      button("Sign out", signOut, "small"),
    ),
  );
}

const main = h("main", { class: "page" });
const menu = h(
  "button",
  { class: "menu", "aria-controls": "menu", "aria-expanded": "false" },
  "Menu",
);
menu.addEventListener("click", () => (menu.ariaExpanded = String(menu.ariaExpanded !== "true")));
let visits = 0;

/** @param {string} [said] */
async function draw(said) {
  const own = ++visits;
  document.querySelectorAll("dialog").forEach((open) => open.close());
  if (await gate(said)) return;
  const [, name = "", path = "", query = ""] =
    location.hash.match(/^#\/([^/?]*)\/?([^?]*)\??(.*)/) ?? [];
  /** @type {Visit["every"]} */
  const every = (seconds, job) =>
    void setTimeout(async () => {
      if (own !== visits) return;
      // A round that fails leaves the last figures up, and the next one tries again.
      if (!document.hidden)
        await job().then(
          () => delete main.dataset.stale,
          () => (main.dataset.stale = "true"),
        );
      every(seconds, job);
    }, seconds * 1000);
  main.ariaBusy = "true";
  let content;
  try {
    if (!resources.size) await loadSchema();
    if (!Object.hasOwn(ROUTES, name)) throw new Error("There is no such page.");
    content = await ROUTES[name]({ path, query: new URLSearchParams(query), every });
  } catch (error) {
    content = [
      heading("Not available", ""),
      card(
        "",
        empty(
          "This page cannot be shown",
          messageOf(error),
          linkButton("Go to the dashboard", "#/"),
        ),
      ),
    ];
  }
  if (own !== visits) return;
  if (!main.isConnected) {
    const skip = button("Skip to the content", () => main.querySelector("h1")?.focus(), "skip");
    fill(
      document.body,
      h(
        "div",
        { class: "frame" },
        h("aside", {}, skip, h("header", {}, brand(), menu), navigation()),
        main,
      ),
    );
  }
  fill(main, content);
  [main.ariaBusy, menu.ariaExpanded] = [null, "false"];
  delete main.dataset.stale;
  const here = `#/${name}/${path}/`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = here.startsWith(`${link.getAttribute("href")}/`) ? "page" : null;
  }
  if (name === "r" && !document.querySelector("nav [aria-current]")) {
    document.querySelector("nav [href='#/settings']")?.setAttribute("aria-current", "page");
  }
  main.querySelector("h1")?.focus();
}

addEventListener("hashchange", () => draw());
addEventListener("sessionended", () => draw("Your session has ended. Sign in again."));
setSession(await own("session").catch(() => ({})));
await draw();
