// The security key's button in the OAuth login, whose pages are otherwise plain forms.

import { messageOf } from "./dom.js";
import { sign } from "./webauthn.js";

const button = /** @type {HTMLButtonElement} */ (document.getElementById("key"));
const fault = /** @type {HTMLElement} */ (document.getElementById("key-fault"));
const form = /** @type {HTMLFormElement} */ (button.form);

button.addEventListener("click", async () => {
  const { challenge = "", credentials = "" } = button.dataset;
  try {
    form.assertion.value = await sign({ challenge, credentials: credentials.split(" ") });
    form.submit();
  } catch (error) {
    [fault.textContent, fault.hidden] = [messageOf(error), false];
  }
});
