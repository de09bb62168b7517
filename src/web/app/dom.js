// Builds elements. Every string becomes a text node, so nothing that a user typed can be markup.

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/** @param {Element} node @param {Child[]} children */
export function fill(node, ...children) {
  /** @type {(child: Child) => (Node | string)[]} */
  const flat = (child) => {
    if (Array.isArray(child)) return child.flatMap(flat);
    if (child instanceof Node) return [child];
    return child === false || child == null || child === "" ? [] : [String(child)];
  };
  node.replaceChildren(...flat(children));
}

/** @template {Element} E @param {E} node @param {Attributes} attributes @param {Child[]} children */
function dress(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined)
      node.setAttribute(name, value === true ? "" : String(value));
  }
  fill(node, children);
  return node;
}

/** @template {keyof HTMLElementTagNameMap} T @param {T} tag @param {Attributes} attributes @param {Child[]} children */
export function h(tag, attributes = {}, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

let lastId = 0;
export const newId = () => `id${++lastId}`;

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {string} text @param {"good" | "bad"} tone */
export function toast(text, tone = "good") {
  const note = h(
    "div",
    { class: `toast ${tone}`, role: tone === "bad" ? "alert" : "status" },
    text,
  );
  document.querySelector(".toast")?.remove();
  (document.querySelector("dialog[open]") ?? document.body).append(note);
  setTimeout(() => note.remove(), tone === "bad" ? 9000 : 3500);
}

/** It ignores clicks while `act` runs, and reports a failure. @param {string} text @param {() => unknown} act */
export function button(text, act, kind = "") {
  const node = h("button", { type: "button", class: kind }, text);
  node.addEventListener("click", async () => {
    if (node.ariaBusy) return;
    node.ariaBusy = "true";
    try {
      await act();
    } catch (error) {
      toast(messageOf(error), "bad");
    }
    node.ariaBusy = null;
  });
  return node;
}

/** @param {string} text @param {string} href */
export const linkButton = (text, href, kind = "") =>
  h("a", { class: `button ${kind}`, href }, text);

/** Resolves when it is closed. @param {string} title @param {(close: () => void) => Child} content @returns {Promise<void>} */
export function dialog(title, content) {
  const id = newId();
  const node = h("dialog", { "aria-labelledby": id });
  const close = () => node.close();
  const cross = h("button", { class: "close", "aria-label": "Close", onclick: close }, "×");
  fill(node, h("h2", { id }, title), content(close), cross);
  document.body.append(node);
  node.showModal();
  return new Promise((resolve) => node.addEventListener("close", () => resolve(node.remove())));
}

/** @param {string} question @param {string} detail @param {string} verb */
export async function confirmed(question, detail, verb) {
  let answer = false;
  await dialog(question, (close) => [
    h("p", {}, detail),
    h(
      "div",
      { class: "actions" },
      button("Cancel", close),
      button(verb, () => ((answer = true), close()), "danger"),
    ),
  ]);
  return answer;
}

/** @param {string} title @param {Child} about @param {Child[]} actions */
export function heading(title, about, ...actions) {
  document.title = `${title} · Postern`;
  const words = h(
    "div",
    {},
    h("h1", { tabindex: -1 }, title),
    about && h("p", { class: "quiet" }, about),
  );
  return h("header", { class: "heading" }, words, h("div", { class: "actions" }, actions));
}

/** @param {string} title @param {Child[]} content */
export const card = (title, ...content) =>
  h("section", { class: "card" }, title && h("h2", {}, title), content);

/** @param {string} title @param {string} text @param {Child} [action] */
export const empty = (title, text, action) =>
  h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, text), action);

/** @param {string} text @param {string} tone */
export const badge = (text, tone = "") => h("span", { class: `badge ${tone}` }, text);

/** @param {string} tone @param {Child[]} content */
export const notice = (tone, ...content) =>
  h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" }, content);

/** Rows with nothing to show are left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const shown = rows.filter(([, value]) => value || value === 0);
  return h(
    "dl",
    { class: "facts" },
    shown.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );
}

/** On a phone, each row is stacked under its first cell. @param {string[]} heads @param {Child[]} cells */
export const row = (heads, cells) =>
  h(
    "tr",
    {},
    cells.map((cell, at) => h("td", { "data-head": heads[at] }, cell)),
  );

/** @param {string[]} heads @param {Child[][]} rows */
export function table(heads, rows) {
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      heads.map((text) => h("th", { scope: "col" }, text)),
    ),
  );
  return h(
    "table",
    {},
    head,
    h(
      "tbody",
      {},
      rows.map((cells) => row(heads, cells)),
    ),
  );
}

/** @param {string} text */
export function copyable(text) {
  const copy = button(
    "Copy",
    () => navigator.clipboard.writeText(text).then(() => toast("Copied.")),
    "small",
  );
  return h("div", { class: "copyable" }, h("pre", { tabindex: 0 }, text), copy);
}

/** In the browser's zone, and with no date if it is today. @param {string | null} text */
export function when(text) {
  if (!text) return "";
  const time = new Date(text);
  const isToday = time.toDateString() === new Date().toDateString();
  const shown = time.toLocaleString(
    [],
    isToday ? { timeStyle: "medium" } : { dateStyle: "medium", timeStyle: "short" },
  );
  return h("time", { datetime: text, title: time.toString() }, shown);
}

/** @param {Blob} file @param {string} name */
export function save(file, name) {
  const href = URL.createObjectURL(file);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** @param {string} label @param {string} value @param {(text: string) => unknown} changed */
export function searchBox(label, value, changed) {
  const box = h("input", { type: "search", value, placeholder: label, "aria-label": label });
  let timer = 0;
  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => changed(box.value.trim()), 250);
  });
  return box;
}

/** @param {[string, string][]} options Values and their words. @param {string} value @param {Attributes} attributes */
export const select = (options, value, attributes = {}) =>
  h(
    "select",
    attributes,
    options.map(([key, text]) => h("option", { value: key, selected: key === value }, text)),
  );

export const brand = () =>
  h(
    "span",
    { class: "brand" },
    h("img", { src: "/static/app/icon.svg", alt: "", width: 28, height: 28 }),
    "Postern",
  );
