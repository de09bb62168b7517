// One's own password, token and security keys, in the portal and in the console.

import { Refusal, own, refresh, session, setSession } from "./api.js";
import { badge, button, card, confirmed, dialog, h, svg, table, toast, when } from "./dom.js";
import { form } from "./form.js";
import { register } from "./webauthn.js";

/** @typedef {import("./schema.js").Field} Field */

/** @param {string} label @returns {Field} */
export const passwordField = (label, autocomplete = "current-password") => ({
  label,
  writeOnly: true,
  autocomplete,
});

/** @param {string} label @returns {Field} */
export const codeField = (label) => ({ label, autocomplete: "one-time-code" });

export const NEW_PASSWORD = {
  password: passwordField("New password", "new-password"),
  repeated_password: passwordField("Repeat the new password", "new-password"),
};

/** @param {import("./api.js").Item} values */
export function checkRepeated(values) {
  if (values.password !== values.repeated_password)
    throw new Refusal(400, { fields: { repeated_password: ["The two differ."] } });
}

/** @param {{ uri: string, key: string, qr: { size: number, path: string } | null }} seed */
export function seedView({ uri, key, qr }) {
  return h(
    "div",
    { class: "seed" },
    qr &&
      svg(
        "svg",
        { class: "qr", role: "img", "aria-label": "QR code", viewBox: `0 0 ${qr.size} ${qr.size}` },
        svg("path", { d: qr.path }),
      ),
    h(
      "p",
      { class: "help" },
      "Scan it with an authenticator app, ",
      h("a", { href: uri }, "open it on this device"),
      ", or type this key:",
    ),
    h("code", {}, key.replace(/.{4}(?=.)/g, "$& ")),
  );
}

/** @param {string} name @param {import("./api.js").Item} body @param {string} said */
async function change(name, body, said) {
  setSession(await own(name, body));
  refresh();
  toast(said);
}

export function accountCards() {
  return [passwordCard(), tokenCard(), session.fido && keysCard()];
}

function passwordCard() {
  if (!session.has_password)
    return card(
      "Password",
      h("p", { class: "quiet" }, "Postern keeps no password for this account."),
    );
  const fields = { current_password: passwordField("Current password"), ...NEW_PASSWORD };
  const ask = () =>
    dialog("Change your password", () =>
      form({
        fields,
        required: Object.keys(fields),
        verb: "Change password",
        submit: (values) => (
          checkRepeated(values),
          change("password", values, "Your password is changed.")
        ),
      }),
    );
  return card(
    "Password",
    h("p", { class: "quiet" }, "Changing it signs you out of your other browsers."),
    button("Change password", ask),
  );
}

function tokenCard() {
  const hasOne = !!session.token || !!session.sent_codes;
  const enrol = async () => {
    const { ticket, seed } = await own("new-token");
    /** @type {Record<string, Field>} */
    const fields = {
      code: codeField("Code from the new app"),
      ...(hasOne && { current_code: codeField("Code from your current token") }),
    };
    const beside =
      session.sent_codes &&
      button("Send my current code", () => own("send-code").then(() => toast("Sent.")));
    const submit = (/** @type {object} */ values) =>
      change("enrol", { ...values, ticket }, "Your token is ready.");
    await dialog("Set up an authenticator app", () => [
      seedView(seed),
      form({ fields, required: Object.keys(fields), verb: "Confirm", beside, submit }),
    ]);
  };
  const state = session.token
    ? ["Your token is ", h("code", {}, session.token), ". Replacing it takes a code from it."]
    : session.sent_codes
      ? "Your codes are sent to you."
      : "You have no token. With one, a stolen password is not enough to log in as you.";
  return card(
    "One-time codes",
    h("p", { class: "quiet" }, badge(hasOne ? "On" : "Off", hasOne ? "good" : ""), " ", state),
    session.may_enrol
      ? button(hasOne ? "Replace token" : "Set up an app", enrol, hasOne ? "" : "primary")
      : h("p", {}, "Ask your administrator for one."),
  );
}

function keysCard() {
  const add = () =>
    dialog("Add a security key", () =>
      form({
        fields: {
          name: { label: "A name for it", description: "So that you can tell your keys apart." },
        },
        verb: "Register",
        submit: async ({ name }) =>
          change(
            "add-key",
            { name, key: await register(await own("new-key")) },
            "The key is registered.",
          ),
      }),
    );
  const rows = (session.keys ?? []).map(({ id, name, added, used }) => {
    const remove = async () =>
      (await confirmed(`Remove ${name}?`, "It will no longer sign you in.", "Remove")) &&
      change("remove-key", { id }, "The key is removed.");
    return [name, when(added), when(used) || "Never", button("Remove", remove, "small")];
  });
  return card(
    "Security keys",
    rows.length
      ? table(["Name", "Added", "Last used", ""], rows)
      : h(
          "p",
          { class: "quiet" },
          "You have none yet. A key or passkey signs you in here and to applications.",
        ),
    button("Add a key", add),
  );
}
