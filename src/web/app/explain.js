// Explain a login.

import { ROOT, can, get, pageOf, queryOf, refresh, send } from "./api.js";
import {
  button,
  card,
  empty,
  fill,
  h,
  heading,
  linkButton,
  messageOf,
  notice,
  table,
  toast,
  when,
} from "./dom.js";
import { form } from "./form.js";
import { unlock } from "./users.js";
import { label, meaning, remedy } from "./words.js";

/** @typedef {import("./api.js").Item} Item */

/** @type {Record<string, import("./schema.js").Field>} */
const FIELDS = {
  username: { description: "As they would type it, with any realm. For MAC bypass, the address." },
  client: { description: "The device that they log in through." },
  source: { description: "Optional: their IP or MAC address, as the device reports it." },
  time: { description: "Optional: a time such as 2031-01-31T22:00+01:00, in place of now." },
  command: { description: "Optional, for a TACACS+ client." },
  protocol: { enum: ["radius", "tacacs"], description: "If a client of each has that name." },
  method: {
    enum: ["pap", "chap", "mschapv2", "mab", "peap", "eap_ttls", "eap_tls", "eap_mschapv2"],
    default: "pap",
    description: "How the device asks. EAP and MAC bypass are for RADIUS only.",
  },
  attribute: {
    label: "Request attributes",
    type: "array",
    items: {},
    description: "As Name=value, for policies that match on them.",
  },
};

/** @type {Record<string, string>} */
const FACTORS = {
  password: "a password",
  certificate: "a certificate",
  token: "a code from their token",
  sent_code: "a code that is sent to them",
  new_password: "a new password",
};

/** @param {import("./console.js").Visit} visit */
export async function explain({ query }) {
  const outcome = h("div", { "aria-live": "polite" });
  const submit = async (/** @type {Item} */ { attribute = [], ...values }) => {
    fill(outcome);
    const asked = [
      queryOf(values),
      ...attribute.map((/** @type {string} */ one) => queryOf({ attribute: one })),
    ].join("&");
    const found = await (await send("GET", `${ROOT}explain/?${asked}`)).json();
    history.replaceState(null, "", `#/explain?${asked}`);
    fill(outcome, answer(found, values));
  };
  /** @type {Item} */
  const values = { ...Object.fromEntries(query), attribute: query.getAll("attribute") };
  const kinds = ["radiusclients", "tacplusclients"].filter((path) => can(`view_${path}`));
  const clients = (await Promise.all(kinds.map((path) => get(path, { limit: 500 })))).flatMap(
    (page) => page.objects,
  );
  if (clients.length === 1) values.client ??= clients[0].name;
  const node = form({
    fields: FIELDS,
    values,
    required: ["username", "client"],
    sections: { "": "username client method source command" },
    whole: true,
    verb: "Explain",
    submit,
  });
  node.querySelector("[data-field=client] input")?.setAttribute("list", "clients");
  node.append(
    h(
      "datalist",
      { id: "clients" },
      clients.map((client) => h("option", { value: client.name })),
    ),
  );
  fill(
    outcome,
    card(
      "",
      empty(
        "Why can't they log in?",
        "Name a user and a device to see each check that their login would meet.",
      ),
    ),
  );
  if (values.username && values.client)
    await submit(values).catch((error) => fill(outcome, notice("bad", messageOf(error))));
  return [
    heading("Explain a login", "It runs the real checks, needs no password, and changes nothing."),
    card("", node),
    outcome,
  ];
}

/** @param {Item} found @param {Item} asked */
function answer(found, { username, command, method }) {
  const proof = method === "eap_tls" ? "their certificate" : "what they type";
  const steps = [
    [
      "skipped",
      "Passed over",
      found.skipped_policies
        .map((/** @type {Item} */ { policy, cause }) => `${policy} (${label(cause).toLowerCase()})`)
        .join(", "),
    ],
    ["policy", "Policy", found.policy],
    ["source", "Source", found.familiar_source && "They have logged in from here before"],
    ["realm", "Realm", found.realm],
    ["device", "Device", found.device],
    [
      "account",
      "Account",
      found.state && [
        found.state === "active" && "Active, ",
        found.groups.length ? `in ${found.groups.join(", ")}` : "in no group",
      ],
    ],
    [
      "factors",
      "Factors",
      found.factors.length > 0 &&
        `Asked for ${found.factors.map((/** @type {string} */ one) => FACTORS[one] ?? label(one)).join(", then ")}`,
    ],
    ["rules", "Rules", found.rules.join(", ")],
    ["command", "Command", commandText(found)],
  ].filter(([step, , text]) => text || step === found.step);
  const items = steps.map(([step, name, text]) =>
    h(
      "li",
      { class: step === found.step ? "failed" : "passed" },
      h("strong", {}, name),
      h(
        "div",
        {},
        step === found.step &&
          h(
            "p",
            {},
            meaning(found.reason),
            found.locked_until && [", until ", when(found.locked_until)],
          ),
        text && h("p", { class: step === found.step && "help" }, text),
      ),
    ),
  );
  const subject = command ? "This command" : username;
  const verdicts = {
    accept: () =>
      notice(
        "good",
        h("strong", {}, `${subject} would be ${command ? "permitted" : "let in"}`),
        !command &&
          method !== "mab" &&
          h(
            "p",
            {},
            `If they are still refused, ${proof} is wrong, or the device's secret is. Their events say which.`,
          ),
      ),
    reject: () =>
      notice(
        "bad",
        h("strong", {}, `${subject} would be refused`),
        h("p", {}, `${meaning(found.reason)}. ${remedy(found)}`),
      ),
    unknown: () =>
      notice(
        "",
        h("strong", {}, "The realm's server would decide"),
        h("p", {}, "Postern has no record of this name, and explaining asks no other server."),
      ),
  };
  const reply = found.reply_attributes.map((/** @type {Item} */ one) => [
    one.attribute,
    h("code", {}, one.value || "hidden"),
    label(one.source),
  ]);
  const unlockButton =
    found.reason.startsWith("locked") &&
    can("change_localusers") &&
    button(
      "Unlock",
      () => unlock(found.user).then(() => (refresh(), toast("Unlocked."))),
      "primary",
    );
  return [
    card(
      "",
      verdicts[/** @type {keyof typeof verdicts} */ (found.outcome)](),
      h("ol", { class: "steps" }, items),
      h(
        "div",
        { class: "actions" },
        unlockButton,
        found.user && linkButton("Open the user", pageOf(found.user)),
        can("view_logs") && linkButton("Their events", `#/events?${queryOf({ q: username })}`),
      ),
    ),
    found.outcome === "accept" &&
      card(
        "Reply attributes",
        reply.length
          ? table(["Attribute", "Value", "From"], reply)
          : h("p", { class: "quiet" }, "None would be sent."),
      ),
  ];
}

/** Says which rule and pattern decided on a command. @param {import("./api.js").Item} found */
function commandText({ outcome, rule, pattern, refused_part }) {
  if (!rule) return refused_part;
  const verdict = `${outcome === "accept" ? "Permitted" : "Denied"} by ${rule} (${pattern})`;
  return refused_part ? `${verdict}: ${refused_part}` : verdict;
}
