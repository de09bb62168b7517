// A form from fields, which sends what was changed and shows each error beside its field.

import { Refusal } from "./api.js";
import { fill, h, messageOf, newId, notice } from "./dom.js";
import { control } from "./fields.js";
import { helpOf, label } from "./words.js";

/** @typedef {import("./schema.js").Field} Field */
/** @typedef {import("./api.js").Item} Item */
/**
 * Says what sending these values would do, through `show`. That returns false once the form has
 * changed or gone.
 * @typedef {(values: Item, show: (content: import("./dom.js").Child) => boolean) => unknown} Check
 */
/**
 * @typedef {object} Options
 * @property {Record<string, Field>} fields
 * @property {Item} [values]
 * @property {string[]} [required]
 * @property {Record<string, string>} [sections] Titles with their fields' names. The rest is folded away.
 * @property {boolean} [whole] Sends what was not changed, too.
 * @property {boolean} [locked]
 * @property {string} verb
 * @property {import("./dom.js").Child} [beside] Next to the button.
 * @property {(values: Item) => unknown} submit
 * @property {Check} [check] Adds the button "Check the effect".
 */

/** @param {Options} options */
export function form({
  fields,
  values = {},
  required = [],
  sections,
  whole,
  locked,
  verb,
  beside,
  submit,
  check,
}) {
  const parts = new Map(
    Object.entries(fields).map(([name, field]) => [
      name,
      part(name, field, values[name], required.includes(name)),
    ]),
  );
  const [summary, send] = [h("div"), h("button", { class: "primary" }, verb)];
  const node = h(
    "form",
    { novalidate: true },
    h("fieldset", { disabled: locked }, layout(parts, sections)),
    summary,
  );

  /** Returns the values to send. Fails if a required one is missing. */
  const read = () => {
    const missing = [...parts].filter(
      ([name, one]) => required.includes(name) && (one.read() ?? "") === "",
    );
    if (missing.length)
      throw new Refusal(400, {
        fields: Object.fromEntries(missing.map(([name]) => [name, ["This is required."]])),
      });
    const sent = [...parts].filter(
      ([name, one]) => one.isChanged() || (whole && values[name] !== undefined),
    );
    return Object.fromEntries(sent.map(([name, one]) => [name, one.read()]));
  };

  /** Does a button's work, and shows any error. @param {HTMLElement} pressed @param {(values: Item) => unknown} act */
  const run = async (pressed, act) => {
    if (pressed.ariaBusy) return;
    pressed.ariaBusy = "true";
    fill(summary);
    parts.forEach((one) => one.blame(""));
    try {
      await act(read());
    } catch (error) {
      fill(effect);
      const faults = Object.entries(error instanceof Refusal ? error.fields : {});
      for (const [name, messages] of faults) parts.get(name)?.blame([messages].flat().join(" "));
      const others = faults
        .filter(([name]) => !parts.has(name))
        .map(([name, messages]) => `${label(name)}: ${messages}`);
      if (others.length || !faults.length)
        fill(summary, notice("bad", others.join(" ") || messageOf(error)));
      const first = node.querySelector("[aria-invalid]");
      first?.closest("details")?.setAttribute("open", "");
      if (first instanceof HTMLElement) (first.querySelector("input") ?? first).focus();
    }
    pressed.ariaBusy = null;
  };

  // An effect is shown only while the fields hold the values that were checked.
  const effect = h("div", { class: "outcome effect" });
  const currentValues = () => JSON.stringify([...parts.values()].map((one) => one.read()));
  let checkedValues = "";
  /** @param {import("./dom.js").Child} content */
  const showEffect = (content) => {
    const isWanted = node.isConnected && currentValues() === checkedValues;
    fill(effect, isWanted && content);
    return isWanted;
  };
  const checkButton = h("button", { type: "button" }, "Check the effect");
  if (check) {
    checkButton.addEventListener("click", () => {
      if (!checkButton.ariaBusy) checkedValues = currentValues();
      void run(checkButton, (sent) => check(sent, showEffect));
    });
    // Rows are added, moved and removed by buttons, which send no input event.
    for (const type of ["input", "click"])
      node.addEventListener(type, () => currentValues() !== checkedValues && fill(effect));
  }

  if (!locked)
    node.append(h("div", { class: "actions" }, send, check && checkButton, beside), effect);
  node.addEventListener("submit", (event) => {
    event.preventDefault();
    void run(send, submit);
  });
  return node;
}

/** @param {string} name @param {Field} field @param {unknown} value @param {boolean} isRequired */
function part(name, field, value, isRequired) {
  const { node: input, read } = control(
    name,
    field,
    value ?? (value === null ? null : field.default),
  );
  const [id, before, error] = [
    newId(),
    JSON.stringify(read()),
    h("p", { class: "error", role: "alert" }),
  ];
  const words = h(
    "label",
    { for: id, id: `${id}-label`, class: isRequired && "required" },
    field.label ?? label(name),
  );
  const help = h(
    "div",
    { id: `${id}-help` },
    error,
    field.description && h("p", { class: "help" }, helpOf(field.description)),
  );
  input.id = id;
  input.setAttribute("aria-labelledby", words.id);
  input.setAttribute("aria-describedby", help.id);
  input.ariaRequired = isRequired ? "true" : null;
  const isFlag = input.matches("[type=checkbox]");
  const isWide = field.type === "array" || field.type === "object" || input.matches("textarea");
  return {
    node: h(
      "div",
      { class: `field ${isFlag ? "flag" : ""} ${isWide ? "wide" : ""}`, "data-field": name },
      isFlag ? [input, words] : [words, input],
      help,
    ),
    read,
    isChanged: () => JSON.stringify(read()) !== before,
    blame(/** @type {string} */ message) {
      fill(error, message);
      input.ariaInvalid = message ? "true" : null;
    },
  };
}

/** @param {Map<string, { node: HTMLElement }>} parts @param {Record<string, string>} [sections] */
function layout(parts, sections) {
  const grid = (/** @type {string[]} */ names) =>
    h(
      "div",
      { class: "fields" },
      names.map((name) => parts.get(name)?.node),
    );
  if (!sections) return grid([...parts.keys()]);
  const listed = Object.entries(sections).map(([title, names]) => ({
    title,
    names: names.split(" ").filter((name) => parts.has(name)),
  }));
  const rest = [...parts.keys()].filter((name) =>
    listed.every(({ names }) => !names.includes(name)),
  );
  return [
    listed
      .filter(({ names }) => names.length)
      .map(({ title, names }) => [title && h("h2", {}, title), grid(names)]),
    rest.length > 0 && h("details", {}, h("summary", {}, "More settings"), grid(rest)),
  ];
}
