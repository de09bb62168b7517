// The pages for policies, TACACS+ rules, lockout, sessions, OAuth clients and certificates.

import { can, get, pageOf, refresh, write } from "./api.js";
import { KINDS, attachments } from "./clients.js";
import {
  badge,
  button,
  card,
  confirmed,
  copyable,
  dialog,
  facts,
  h,
  linkButton,
  save,
  toast,
  when,
} from "./dom.js";
import { form } from "./form.js";
import { may, resources } from "./schema.js";
import { label } from "./words.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./resources.js").Tailoring} Tailoring */

/** @param {unknown[]} items @param {string} noun */
const counted = (items, noun) => `${items.length} ${noun}${items.length === 1 ? "" : "s"}`;

/** @param {import("./clients.js").Kind} kind @returns {Tailoring} */
const policies = (kind) => ({
  noun: "policy",
  first: "A client that is in no policy is refused.",
  columns: {
    Name: (policy) => policy.name,
    Priority: (policy) => policy.priority,
    Admits: (policy) =>
      policy.all_users
        ? "Every user"
        : policy.groups.length
          ? counted(policy.groups, "group")
          : badge("Nobody", "warn"),
    "Second factor": (policy) => label(policy.second_factor),
    Realms: (policy) => policy.realms.join(", "),
  },
  sections: {
    "": "name priority",
    "Who may log in": "all_users groups",
    How: "second_factor require_rule methods",
    "What they get": "vlan",
    Messages: "login_banner denial_message",
  },
  defaults: {
    all_users: true,
    second_factor: "optional",
    methods: ["pap", "chap", "mschapv2", "peap", "eap_ttls", "eap_tls", "eap_mschapv2"],
    realms: ["local"],
    default_realm: "local",
  },
  below: (policy) => attachments(kind, policy, "policy"),
});

/** @type {Record<string, string>} */
const TONES = {
  Active: "good",
  Approved: "good",
  Pending: "warn",
  Revoked: "bad",
  Rejected: "bad",
};
const HOLD = "Certificate Hold";

/** @param {Item} record A certificate, or a request for one. */
const status = (record) =>
  record.revocation_reason === HOLD
    ? badge("On hold", "warn")
    : badge(record.status, TONES[record.status]);

/** @param {string} pem @param {string} name */
const download = (pem, name) => button("Download", () => save(new Blob([pem]), `${name}.pem`));

/** @param {import("./schema.js").Resource} resource */
async function replaceCa({ path, fields, list }) {
  const own = await get(path);
  const submit = async (/** @type {Item} */ values) => {
    const detail = `New certificates will no longer be signed by ${own.subject}, and whatever checks them must trust the new CA. Earlier ones stay valid.`;
    if (!(await confirmed("Replace the certificate authority?", detail, "Replace"))) return;
    await write("POST", path, values);
    refresh();
    toast("Replaced.");
  };
  /** @type {(title: string, verb: string, asked: typeof fields) => HTMLElement} */
  const replacement = (title, verb, asked) =>
    card(title, form({ fields: asked, required: Object.keys(asked), verb, submit }));
  return [
    card(
      "",
      facts([
        ["Subject", own.subject],
        ["Expires", when(own.expiry)],
        ["Revocation list", h("a", { href: own.crl }, own.crl)],
        ["Certificate", copyable(own.certificate)],
      ]),
      download(own.certificate, "user-ca"),
    ),
    may(list.post) && [
      replacement("Replace it with a new one", "Generate", {
        name: { ...fields.name, label: "Common name", description: "" },
      }),
      replacement("Replace it with your own", "Import", {
        certificate: { ...fields.certificate, description: "In PEM." },
        private_key: fields.private_key,
      }),
    ],
  ];
}

/** @param {Item} one */
function certificate(one) {
  const resource = resources.get("usercerts");
  const change = async (/** @type {Item} */ values, /** @type {string} */ said) => {
    await write("PATCH", one.resource_uri, values);
    refresh();
    toast(said);
  };
  const reason = { enum: resource?.fields.revocation_reason.enum, label: "Reason" };
  const revoke = () =>
    dialog("Revoke this certificate?", (close) => [
      h("p", {}, `This cannot be undone, unless the reason is “${HOLD}”.`),
      form({
        fields: { revocation_reason: reason },
        values: { revocation_reason: "Unspecified" },
        whole: true,
        verb: "Revoke",
        beside: button("Cancel", close),
        submit: (values) => change({ ...values, status: "revoked" }, "Revoked."),
      }),
    ]);
  const isHeld = one.revocation_reason === HOLD;
  return card(
    "",
    facts([
      ["Status", status(one)],
      ["Reason", !isHeld && one.revocation_reason],
      ["Expires", when(one.expiry)],
      ["Subject", one.subject],
      ["Issuer", one.issuer],
      ["Serial number", one.serial],
      [label("cert_id"), one.cert_id],
      ["Certificate", copyable(one.certificate)],
    ]),
    h(
      "div",
      { class: "actions" },
      download(one.certificate, one.serial),
      may(resource?.detail.patch) && [
        isHeld && button("Release the hold", () => change({ status: "active" }, "Released.")),
        (isHeld || one.status === "Active") && button("Revoke", revoke, "danger"),
      ],
    ),
  );
}

/** The resources whose reply attributes can be limited to some policies. */
const ATTRIBUTE_OWNERS = "localusers ldapusers radiususers usergroups macdevices macgroups";

/** @type {Record<string, Tailoring>} */
export const POLICY_PAGES = {
  ...Object.fromEntries(
    ATTRIBUTE_OWNERS.split(" ").map((owner) => [
      `${owner}/{parent}/radiusattributes`,
      { defaults: { all_policies: true } },
    ]),
  ),
  radiuspolicies: policies(KINDS.radius),
  tacpluspolicies: policies(KINDS.tacacs),
  tacplusrules: {
    noun: "rule",
    first:
      "A rule gives a group a privilege level and its commands. A user under no rule gets no shell.",
    columns: {
      Name: (rule) => rule.name,
      "Holds for": (rule) =>
        rule.groups.length ? counted(rule.groups, "group") : badge("Nobody", "warn"),
      "Privilege level": (rule) => rule.privilege_level ?? "No shell",
      Commands: (rule) => counted(rule.commands, "pattern"),
      Services: (rule) =>
        rule.services.map((/** @type {{ name: string }} */ service) => service.name).join(", "),
    },
    sections: {
      "": "name template privilege_level groups",
      "What it permits": "commands services",
    },
    defaults: { all_policies: true },
    tools: () => can("view_localusers") && linkButton("Try a command", "#/explain"),
  },
  userlockoutpolicy: {
    sections: {
      "Failed logins":
        "failed_login_lockout failed_login_lockout_permanent failed_login_lockout_max_attempts failed_login_lockout_period",
      Inactivity: "inactivity_lockout inactivity_lockout_period",
    },
  },
  blockedsources: {
    first: "Sources appear here while they are blocked for spraying passwords.",
    columns: "source client name_count blocked_until",
  },
  radiussessions: {
    first: "Sessions appear once a device sends RADIUS accounting.",
    columns: {
      Username: (session) => session.username,
      State: (session) => (session.active ? badge("Online", "good") : badge("Ended")),
      Client: (session) => session.client,
      Address: (session) => session.framed_address,
      Started: (session) => when(session.started_at),
    },
  },
  oauthclients: {
    noun: "client",
    first: "Add each application that signs its users in through Postern.",
    columns: "name client_id client_type grant_types",
    sections: {
      "": "name client_type redirect_uris grant_types",
      "Who may sign in": "all_users second_factor groups",
    },
    defaults: {
      grant_types: ["authorization_code", "refresh_token"],
      scopes: ["openid", "profile", "email", "groups"],
      all_users: true,
      second_factor: "optional",
      realms: ["local"],
      default_realm: "local",
    },
  },
  oauthtokens: { first: "Tokens appear here once they are issued." },
  certificateauthority: { action: replaceCa },
  usercerts: {
    noun: "certificate",
    first: "Issue one from a signing request, or let devices enrol by SCEP.",
    columns: {
      Username: (one) => one.username,
      Status: status,
      Expires: (one) => when(one.expiry),
      [label("cert_id")]: (one) => one.cert_id,
    },
    sections: { "": "username days csr" },
    hidden: "status revocation_reason",
    tools: () =>
      may(resources.get("usercerts/renew")?.list.post) &&
      linkButton("Renew", pageOf("usercerts/renew")),
    above: certificate,
  },
  scepreqs: {
    noun: "SCEP invitation",
    first: "An invitation gives a device the challenge password that it enrols with.",
    columns: {
      Subject: (one) => one.subject,
      Status: status,
      Type: (one) => one.type,
      Address: (one) => one.address,
      Expires: (one) => when(one.expires_at),
    },
    sections: { "": "username type status challenge_password expires_at" },
  },
};
