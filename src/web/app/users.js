// The pages for users, administrators and groups.

import { NEW_PASSWORD, checkRepeated, seedView } from "./account.js";
import { can, get, own, pageOf, queryOf, refresh, send, url, write } from "./api.js";
import {
  badge,
  button,
  card,
  confirmed,
  copyable,
  dialog,
  facts,
  fill,
  h,
  linkButton,
  notice,
  save,
  toast,
  when,
} from "./dom.js";
import { eventTable } from "./events.js";
import { form } from "./form.js";
import { showEffect } from "./impact.js";
import { list } from "./lists.js";
import { resources } from "./schema.js";
import { label } from "./words.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./resources.js").Tailoring} Tailoring */

/** By the API's `reason`. */
const DISABLED = [
  "Disabled",
  "Unused too long",
  "Locked",
  "Expired",
  "Password expired",
  "Token never activated",
  "Token deleted",
  "Usage limit",
  "Awaiting approval",
];

/** @param {Item} user */
function status(user) {
  if (!user.active)
    return badge(DISABLED[user.reason] ?? "Disabled", user.reason === 2 ? "bad" : "warn");
  if (user.locked_sources === "unfamiliar") return badge("Locked for new sources", "warn");
  return user.locked_sources ? badge("Locked", "bad") : badge("Active", "good");
}

/** @param {Item} user */
const factor = (user) =>
  [user.token_type && label(user.token_type), user.fido && "Security keys"]
    .filter(Boolean)
    .join(", ");

/** @param {string} uri */
export const unlock = (uri) => write("PATCH", uri, { active: true, is_locked: false });

/** Shows the key or the token that a change has made. @param {Item} reply */
async function handOver({ api_key: key, activation_url: link, activation_code: code, username }) {
  if (key)
    await dialog("Copy the API key now", (close) => [
      h(
        "p",
        { class: "quiet" },
        "It is never shown again. For the console, make a set-up link on the next page.",
      ),
      copyable(key),
      button("Done", close, "primary"),
    ]);
  if (!link) return;
  const body = h("div");
  const showNow = async () => fill(body, seedView(await own("activate", { link: code })));
  fill(
    body,
    h(
      "p",
      {},
      `If ${username} is with you, show the QR code now. Otherwise send them this link. Either works once.`,
    ),
    copyable(link),
    h("p", {}, button("Show the QR code", showNow, "primary")),
  );
  await dialog("Hand over the token", (close) => [body, button("Done", close)]);
}

/** @param {Item} user @param {string} area */
function summary(user, area) {
  const change = async (/** @type {Item} */ values, /** @type {string} */ said) => {
    await handOver(await write("PATCH", user.resource_uri, values));
    refresh();
    toast(said);
  };
  const reset = () =>
    dialog("Set a new password", () =>
      form({
        fields: {
          ...NEW_PASSWORD,
          change_password: { type: "boolean", label: "They must change it at their next login" },
        },
        values: { change_password: user.change_password ?? false },
        required: Object.keys(NEW_PASSWORD),
        verb: "Set password",
        submit: (values) => (checkRepeated(values), change(values, "The password is set.")),
      }),
    );
  const enrol = async () => {
    if (
      user.token_auth &&
      !(await confirmed(
        "Replace their second factor?",
        "The current one stops working at once.",
        "Replace",
      ))
    )
      return;
    await change(
      user.token_type === "ftm" ? { reissue_token: true } : { token_type: "ftm" },
      "The token is assigned.",
    );
  };
  const disable = async () =>
    (await confirmed(
      `Disable ${user.username}?`,
      "They cannot log in until they are enabled again.",
      "Disable",
    )) && change({ active: false }, "Disabled.");
  const isLocked = user.is_locked || user.locked_sources || (!user.active && user.reason === 2);
  return card(
    "",
    facts([
      ["Status", status(user)],
      ["Locked until", when(user.locked_until)],
      ["Second factor", factor(user) || "None"],
      ["Last login", when(user.last_login) || "Never"],
      ["Online time used", user.used_seconds > 0 && `${Math.round(user.used_seconds / 60)} min`],
    ]),
    h(
      "div",
      { class: "actions" },
      can(`change_${area}`) && [
        (isLocked || !user.active) &&
          button(
            isLocked ? "Unlock" : "Enable",
            () => change({ active: true, is_locked: false }, isLocked ? "Unlocked." : "Enabled."),
            "primary",
          ),
        // An administrator gets both by a set-up link.
        ["localusers", "ldapusers"].includes(area) && button("Reset password", reset),
        area !== "administrators" &&
          button(user.token_auth ? "Replace token" : "Enrol a token", enrol),
        user.active && button("Disable", disable),
      ],
      area !== "administrators" &&
        linkButton("Explain a login", `#/explain?${queryOf({ username: user.username })}`),
    ),
  );
}

/** @param {Item} user */
async function recent({ username }) {
  if (!can("view_logs")) return "";
  const { objects } = await get("events", {
    username__iexact: username,
    outcome__in: "accept,reject,error,change",
    limit: 3,
  });
  const all = linkButton("All their events", `#/events?${queryOf({ q: username })}`);
  return card(
    "Recent events",
    objects.length
      ? [eventTable(objects), all]
      : h("p", { class: "quiet" }, "Nothing recent has this name."),
  );
}

/** One side of memberships: a group's users, or a user's groups. @param {Item} record @param {"user" | "group"} side */
async function memberships(record, side) {
  const resource = resources.get("localgroup-memberships");
  if (!resource || !can("view_usergroups")) return "";
  const [other, path, key, column] =
    side === "user"
      ? ["group", "usergroups", "name", "group_name"]
      : ["user", "localusers", "username", "username"];
  const remove = (/** @type {Item} */ row) =>
    can("change_usergroups") &&
    button("Remove", () => write("DELETE", row.resource_uri).then(refresh), "small");
  const noGroups = record.server_name ? "None have been added here." : "In no group.";
  const none = h("p", { class: "quiet" }, side === "user" ? noGroups : "No members yet.");
  const expiry = { ...resource.fields.expires_at, label: "Until" };
  const changeExpiry = (/** @type {Item} */ row) =>
    dialog("Change when this ends", () =>
      form({
        fields: { expires_at: expiry },
        values: row,
        verb: "Save",
        submit: (values) => write("PATCH", row.resource_uri, values).then(refresh),
      }),
    );
  const columns = {
    [label(other)]: (/** @type {Item} */ row) => row[column],
    Until: (/** @type {Item} */ row) =>
      row.expires_at ? new Date(row.expires_at).toLocaleString() : "Permanent",
    "": (/** @type {Item} */ row) => [
      can("change_usergroups") && button("Change end", () => changeExpiry(row), "small"),
      " ",
      remove(row),
    ],
  };
  const body = await list({
    resource,
    path: resource.path,
    columns,
    none,
    filter: { [side]: record.resource_uri },
    target: (row) => row[other],
  });
  const fields = {
    [other]: side === "user" ? { type: "string", resource: path } : { label: "Username" },
    expires_at: expiry,
  };
  const bodyOf = async (/** @type {Item} */ values) => {
    const uri =
      side === "user"
        ? values.group
        : (await get(path, { [key]: values.user })).objects[0]?.resource_uri;
    if (!uri) throw new Error("No user has that name.");
    return { ...values, [side]: record.resource_uri, [other]: uri };
  };
  const submit = async (/** @type {Item} */ values) => {
    await write("POST", resource.path, await bodyOf(values));
    refresh();
  };
  /** @type {import("./form.js").Check} */
  const check = async (values, show) =>
    showEffect([{ method: "POST", path: resource.path, body: await bodyOf(values) }], show);
  const title = side === "user" ? "Add to a group" : "Add a member";
  const add =
    can("change_usergroups") &&
    button(title, () =>
      dialog(title, () => form({ fields, required: [other], verb: "Add", submit, check })),
    );
  return card(side === "user" ? "Groups" : "Members", side === "user" ? body.slice(1) : body, add);
}

/** @param {string} area @returns {Tailoring} */
const people = (area) => ({
  columns: {
    Username: (user) => user.username,
    Name: (user) => user.display_name || `${user.first_name} ${user.last_name}`.trim(),
    Status: status,
    "Second factor": factor,
    "Last login": (user) => when(user.last_login),
  },
  sections: {
    Account:
      "username password profiles trusted_hosts first_name last_name email mobile_number initial_groups",
    "Second factor": "token_type token_serial fido",
  },
  defaults: { fido: false },
  hidden: "active reason token_auth token_fas reissue_token forget_sources",
  onlyNew: "password",
  saved: handOver,
  above: async (user) => [summary(user, area), await recent(user)],
});

const exportUsers = async () =>
  save(await (await send("GET", url("csv/localusers"))).blob(), "localusers.csv");

/** @type {Record<string, Tailoring>} */
export const USER_PAGES = {
  localusers: {
    ...people("localusers"),
    noun: "user",
    first:
      "Add people one at a time, import a CSV file, or connect a directory under All settings.",
    tools: () => [
      button("Export", exportUsers),
      can("change_localusers") && linkButton("Import", "#/import"),
    ],
    below: (user) => memberships(user, "user"),
  },
  ldapusers: { ...people("ldapusers"), below: (user) => memberships(user, "user") },
  radiususers: { ...people("radiususers"), below: (user) => memberships(user, "user") },
  localapiadmin: {
    ...people("administrators"),
    sections: { "": "username first_name last_name email profiles trusted_hosts" },
    defaults: { profiles: ["Read-only"] },
    below: (admin) =>
      !admin.token_auth &&
      notice("", "They cannot use the console yet. Make a set-up link below, and pass it to them."),
  },
  usergroups: {
    noun: "group",
    first:
      "Policies admit groups, TACACS+ rules hold for them, and they carry reply attributes such as a VLAN.",
    columns: "name password_policy usage_profile vlan",
    hidden: "users",
    below: (group) => memberships(group, "group"),
  },
  fortitokens: {
    noun: "token",
    first: "App tokens are made when you enrol a user. Hardware tokens are added or imported here.",
    columns: "serial type status locked last_used_at",
    tools: () => can("change_fortitokens") && linkButton("Import", pageOf("fortitokens/import")),
  },
};
