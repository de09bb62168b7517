// The pages before a session: signing in, links that set a password, recovery and resynchronising.

import { NEW_PASSWORD, checkRepeated, codeField, passwordField, seedView } from "./account.js";
import { own, refresh, session, setSession } from "./api.js";
import { brand, button, fill, h, linkButton, messageOf, notice } from "./dom.js";
import { form } from "./form.js";
import { sign } from "./webauthn.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./schema.js").Field} Field */

const isConsole = location.pathname.startsWith("/console");
const USERNAME = { label: "Username", autocomplete: "username" };
const back = () => h("p", { class: "links" }, h("a", { href: "#/" }, "Back to signing in"));

/** @param {string} title @param {Child[]} content */
function show(title, ...content) {
  document.title = `${title} · Postern`;
  fill(
    document.body,
    h(
      "main",
      { class: "gate" },
      brand(),
      h("section", { class: "card" }, h("h1", {}, title), content),
    ),
  );
  /** @type {HTMLElement | null} */ (document.querySelector("input, button"))?.focus({
    preventScroll: true,
  });
}

/** @param {Record<string, Field>} fields @param {string} verb @param {(values: Item) => unknown} submit */
const ask = (fields, verb, submit) => form({ fields, required: Object.keys(fields), verb, submit });

/** Draws whichever of these pages is due. Returns false if someone is signed in and none is. @param {string} [said] */
export async function gate(said) {
  const [, page, code] = location.hash.split("/");
  if (page === "link") await link(code);
  else if (session.username) return false;
  else if (page === "recover") recover();
  else if (page === "resync") resync();
  else signIn(said && notice("", said));
  return true;
}

export async function signOut() {
  setSession(await own("sign-out"));
  history.replaceState(null, "", "#/");
  refresh();
}

/** @param {Child} said */
function signIn(said) {
  const fields = { username: USERNAME, password: passwordField("Password") };
  show(
    isConsole ? "Sign in to the console" : "Sign in to your account",
    said,
    ask(fields, "Sign in", async (values) =>
      proceed(values.username, await own("sign-in", values)),
    ),
    h(
      "p",
      { class: "links" },
      !isConsole && session.recovery && h("a", { href: "#/recover" }, "Forgot your password?"),
      h("a", { href: "#/resync" }, "Codes not working?"),
      isConsole && h("a", { href: "/portal/" }, "Not an administrator?"),
    ),
    isConsole &&
      h(
        "p",
        { class: "help" },
        "First time here? Run ",
        h("code", {}, "postern admin setup-link"),
        " on the server.",
      ),
  );
}

/** @param {string} username @param {Item} reply A further question, or the session. */
function proceed(username, reply) {
  const { question, ticket } = reply;
  if (!question) return (setSession(reply), refresh());
  // A question takes one answer, so a refusal leads back to the start.
  const send = (/** @type {Item} */ fields) =>
    own("answer", { username, ticket, ...fields }).then(
      (next) => proceed(username, next),
      (error) => signIn(notice("bad", messageOf(error))),
    );
  const answer = (/** @type {string} */ text) => send({ answer: text });
  /** @type {Record<string, Field>} */
  const fields = question.new_password
    ? { password: passwordField(question.prompt, "new-password") }
    : { code: codeField(question.prompt.replace(/, or nothing.*/, "")) };
  const takesText = question.key?.takes_code ?? true;
  show(
    question.new_password ? "Choose a new password" : "One more step",
    question.key &&
      h(
        "p",
        {},
        button(
          "Use your security key",
          async () => send({ assertion: await sign(question.key) }),
          takesText ? "full" : "primary full",
        ),
      ),
    takesText && ask(fields, "Continue", (values) => answer(values.password ?? values.code)),
    question.push &&
      h(
        "p",
        {},
        button("Send a push, and wait for it", () => answer("push"), "full"),
      ),
    h(
      "p",
      { class: "links" },
      button("Start again", () => signIn(""), "plain"),
    ),
  );
}

function recover() {
  const sent = () =>
    show(
      "Check your mail",
      h(
        "p",
        {},
        "If that account has an e-mail address, a link is on its way. It works once, for 30 minutes.",
      ),
      back(),
    );
  show(
    "Recover your password",
    h(
      "p",
      { class: "quiet" },
      "You will get a link by mail. Your token and keys stay as they are.",
    ),
    ask({ username: USERNAME }, "Send a link", (values) => own("recover", values).then(sent)),
    back(),
  );
}

function resync() {
  const fields = {
    username: USERNAME,
    password: passwordField("Password"),
    current_code: codeField("A code"),
    code: codeField("The very next code"),
  };
  const done = () =>
    show("Your token is in step", h("p", {}, "Sign in with its next code."), back());
  show(
    "Resynchronise your token",
    h(
      "p",
      { class: "quiet" },
      "A token's clock or counter can drift. Two codes in a row put it right.",
    ),
    ask(fields, "Resynchronise", (values) => own("resync", values).then(done)),
    back(),
  );
}

/** @param {string} link */
async function link(link) {
  const found = await own("link", { link }).catch((error) =>
    show("This link does not work", h("p", {}, messageOf(error)), back()),
  );
  if (!found) return;
  const { username, question, token } = found;
  /** @type {Record<string, Field>} */
  const fields = {
    ...(question && { answer: { label: question } }),
    ...NEW_PASSWORD,
    ...(token && { code: codeField("Code from the app") }),
  };
  const submit = async (/** @type {Item} */ values) => {
    checkRepeated(values);
    setSession(await own("use-link", { ...values, link, ticket: token?.ticket }));
    history.replaceState(null, "", "#/done");
    if (token) location.replace("#/");
    else show("Your password is changed", h("p", {}, linkButton("Sign in", "#/", "primary full")));
  };
  show(
    token ? "Set up the console" : "Choose a new password",
    h(
      "p",
      { class: "quiet" },
      "This is for ",
      h("strong", {}, username),
      token ? ". Administrators sign in with a password and a one-time code." : ".",
    ),
    token && seedView(token.seed),
    ask(fields, token ? "Finish and sign in" : "Change password", submit),
  );
}
