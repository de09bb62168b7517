// The pages for policies, TACACS+ rules, lockout and sessions.

import { can } from "./api.js";
import { KINDS, attachments } from "./clients.js";
import { badge, linkButton, when } from "./dom.js";
import { label } from "./words.js";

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
  },
  defaults: {
    all_users: true,
    second_factor: "optional",
    methods: ["pap", "chap", "mschapv2"],
    realms: ["local"],
    default_realm: "local",
  },
  below: (policy) => attachments(kind, policy, "policy"),
});

/** @type {Record<string, Tailoring>} */
export const POLICY_PAGES = {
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
    sections: { "": "name privilege_level groups", "What it permits": "commands services" },
    defaults: { privilege_level: 1, all_policies: true },
    tools: () => can("view_localusers") && linkButton("Try a command", "#/explain"),
  },
  userlockoutpolicy: {
    sections: {
      "Failed logins":
        "failed_login_lockout failed_login_lockout_permanent failed_login_lockout_max_attempts failed_login_lockout_period",
      Inactivity: "inactivity_lockout inactivity_lockout_period",
    },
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
};
