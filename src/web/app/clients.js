// The pages for devices: a generated secret, a policy, and what to paste into the device.

import { can, get, pageOf, queryOf, refresh, write } from "./api.js";
import {
  button,
  card,
  confirmed,
  copyable,
  dialog,
  fill,
  h,
  heading,
  linkButton,
  messageOf,
  notice,
  select,
  table,
  toast,
} from "./dom.js";
import { form } from "./form.js";
import { showEffect } from "./impact.js";
import { writable } from "./resources.js";
import { resources } from "./schema.js";
import { RADIUS, TACACS } from "./snippets.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {typeof KINDS.radius} Kind */

export const KINDS = {
  radius: {
    protocol: "radius",
    clients: "radiusclients",
    policies: "radiuspolicies",
    links: "radiuspolicyclient",
    snippets: RADIUS,
    ports: "UDP ports 1812 and 1813",
  },
  tacacs: {
    protocol: "tacacs",
    clients: "tacplusclients",
    policies: "tacpluspolicies",
    links: "tacpluspolicyclient",
    snippets: TACACS,
    ports: "TCP port 49",
  },
};

/** 32 letters and digits, which no device's parser trips over. Each has 5 bits. */
function newSecret() {
  return Array.from(
    crypto.getRandomValues(new Uint8Array(32)),
    (byte) => "abcdefghijkmnpqrstuvwxyz23456789"[byte % 32],
  ).join("");
}

/** @param {Kind} kind @param {string} secret */
function configuration({ snippets, ports }, secret) {
  const maker = select(
    Object.keys(snippets).map((name) => [name, name]),
    "",
  );
  const [server, text] = [h("input", { value: location.hostname }), h("div")];
  const draw = () => fill(text, copyable(snippets[maker.value](server.value.trim(), secret)));
  draw();
  return [
    h(
      "div",
      { class: "parts", oninput: draw },
      h("label", {}, h("span", {}, "Device"), maker),
      h("label", {}, h("span", {}, "Postern's address"), server),
    ),
    text,
    h(
      "p",
      { class: "help" },
      `This follows the maker's manual, and assumes ${ports}. Keep a console session open while you try it.`,
    ),
  ];
}

/** @param {Kind} kind @param {string} secret */
const showSecret = (kind, secret) =>
  dialog("Set up the device", (close) => [
    h("p", { class: "quiet" }, "The secret is never shown again."),
    copyable(secret),
    configuration(kind, secret),
    button("Done", close, "primary"),
  ]);

/** @param {Kind} kind @param {import("./console.js").Visit} visit */
async function create(kind, { query }) {
  const resource = resources.get(kind.clients);
  if (!resource) throw new Error("There is no such page.");
  const mayAttach = can(`view_${kind.policies}`) && can(`change_${kind.policies}`);
  const [usual] = mayAttach ? (await get(kind.policies, { limit: 1 })).objects : [];
  const fields = {
    ...writable(resource, {}, true),
    ...(usual && {
      policy: {
        type: "string",
        resource: kind.policies,
        description: "It decides who may log in through this device.",
      },
    }),
  };
  const secret = { description: "Made at random. Replace it if the device has one already." };
  const submit = async (/** @type {Item} */ { policy, ...values }) => {
    const made = await write("POST", kind.clients, values);
    const fault =
      policy &&
      (await write("POST", kind.links, { policy, client: made.resource_uri }).then(
        () => "",
        messageOf,
      ));
    await showSecret(kind, values.secret);
    location.hash = pageOf(made.resource_uri);
    toast(fault || "Added.", fault ? "bad" : "good");
  };
  /** @type {import("./form.js").Check} */
  const check = ({ policy, ...body }, show) => {
    /** @type {import("./impact.js").ProposedWrite[]} */
    const writes = [{ method: "POST", path: kind.clients, body }];
    if (policy)
      writes.push({ method: "POST", path: kind.links, body: { policy, client_name: body.name } });
    return showEffect(writes, show);
  };
  const values = {
    address: query.get("address") ?? undefined,
    secret: newSecret(),
    policy: usual?.resource_uri,
  };
  return [
    heading("New client", "Next you get the configuration to paste into the device."),
    card(
      "",
      form({
        fields: { ...fields, secret },
        values,
        required: resource.required,
        sections: { "": "name address secret policy" },
        whole: true,
        verb: "Add",
        beside: linkButton("Cancel", pageOf(kind.clients)),
        submit,
        check,
      }),
    ),
  ];
}

/** A client's policies, or a policy's clients. @param {Kind} kind @param {Item} record @param {"client" | "policy"} side */
export async function attachments(kind, record, side) {
  if (!can(`view_${kind.policies}`)) return "";
  const [other, path, title] =
    side === "client" ? ["policy", kind.policies, "Policies"] : ["client", kind.clients, "Clients"];
  const mayChange = can(`change_${kind.policies}`);
  /** @type {import("./api.js").Listing} */
  const { meta, objects } = await get(kind.links, { [side]: record.id, limit: 100 });
  const rows = objects.map((link) => [
    h("a", { href: pageOf(link[other]) }, link[`${other}_name`]),
    mayChange && button("Remove", () => write("DELETE", link.resource_uri).then(refresh), "small"),
  ]);
  const bodyOf = (/** @type {Item} */ values) => ({ ...values, [side]: record.resource_uri });
  const submit = (/** @type {Item} */ values) =>
    write("POST", kind.links, bodyOf(values)).then(refresh);
  const add = () =>
    dialog(`Add a ${other}`, () =>
      form({
        fields: { [other]: { type: "string", resource: path } },
        required: [other],
        verb: "Add",
        submit,
        check: (values, show) =>
          showEffect([{ method: "POST", path: kind.links, body: bodyOf(values) }], show),
      }),
    );
  const none = notice(
    "warn",
    side === "client"
      ? "It is in no policy, so its requests are refused."
      : "No client uses this policy yet.",
  );
  return card(
    title,
    rows.length ? table(["Name", ""], rows) : none,
    h(
      "div",
      { class: "actions" },
      mayChange && button(`Add a ${other}`, add),
      meta.next && linkButton(`See all ${meta.total_count}`, pageOf(kind.links)),
    ),
  );
}

/** @param {Kind} kind @returns {import("./resources.js").Tailoring} */
const page = (kind) => ({
  noun: "client",
  first:
    "A client is a firewall, switch or access point that asks Postern about logins. One that is already sending requests shows up in Events.",
  columns: "name address certificate_name",
  sections: { "": "name address" },
  create: (visit) => create(kind, visit),
  async below(client) {
    const renew = async () => {
      if (
        !(await confirmed(
          "Make a new secret?",
          "The device is refused until it has the new one.",
          "Replace",
        ))
      )
        return;
      const secret = newSecret();
      await write("PATCH", client.resource_uri, { secret });
      await showSecret(kind, secret);
    };
    return [
      await attachments(kind, client, "client"),
      card(
        "Device configuration",
        configuration(kind, "SECRET"),
        h(
          "div",
          { class: "actions" },
          can(`change_${kind.clients}`) && button("Make a new secret", renew),
          linkButton(
            "Explain a login",
            `#/explain?${queryOf({ client: client.name, protocol: kind.protocol })}`,
          ),
        ),
      ),
    ];
  },
});

export const CLIENT_PAGES = {
  radiusclients: page(KINDS.radius),
  tacplusclients: page(KINDS.tacacs),
};
