// The self-service portal.

import { accountCards } from "./account.js";
import { own, session, setSession } from "./api.js";
import { brand, button, card, fill, h, heading, messageOf } from "./dom.js";
import { gate, signOut } from "./signin.js";

/** @param {string} [said] */
async function draw(said) {
  document.querySelectorAll("dialog").forEach((open) => open.close());
  if (await gate(said)) return;
  fill(
    document.body,
    h(
      "main",
      { class: "portal" },
      brand(),
      heading(
        "Your account",
        ["Signed in as ", h("strong", {}, session.username)],
        button("Sign out", signOut),
      ),
      accountCards(),
    ),
    document.querySelector(".toast"),
  );
}

try {
  setSession(await own("session"));
  addEventListener("hashchange", () => draw());
  addEventListener("sessionended", () => draw("Your session has ended. Sign in again."));
  await draw();
} catch (error) {
  fill(
    document.body,
    h("main", { class: "gate" }, brand(), card("Not available", h("p", {}, messageOf(error)))),
  );
}
