// A control for each type of field in the schema.

import { ROOT, get, nameOf } from "./api.js";
import { button, fill, h, messageOf, newId, select, toast } from "./dom.js";
import { label } from "./words.js";

/** @typedef {import("./schema.js").Field} Field */
/** @typedef {import("./api.js").Item} Item */
/** @typedef {{ node: HTMLElement, read: () => any }} Control */

/** Fields that hold another record's name, which the schema shows only as text. @type {Record<string, string>} */
const BY_NAME = {
  password_policy: "passwordpolicies",
  usage_profile: "usageprofiles",
  default_realm: "realms",
  realms: "realms",
  profiles: "adminprofiles",
};

/** With more records than this, one is found by typing its name. */
const MAX_OFFERED = 50;
const SECRET = /password|secret|passphrase|^key$|^seed$/;

/** @param {Field} field */
export const isFile = (field) => field.maxLength === 64 << 20;

/** @param {string} name @param {Field} field @param {any} value `undefined` leaves it to the server. @returns {Control} */
export function control(name, field, value) {
  const item = field.items ?? field;
  const target = item.resource ?? (item.type === "string" ? BY_NAME[name] : undefined);
  if (target) return picker(target, field, value, item.resource ? "resource_uri" : "name");
  if (field.type === "array") {
    if (item.enum)
      return checkboxes(
        item.enum.map((one) => [one, label(one)]),
        value ?? [],
      );
    return item.type === "object" ? rows(item, value ?? []) : lines(item, value ?? []);
  }
  if (field.type === "object") return group(field, value ?? {});
  if (field.type === "boolean" && value !== undefined) {
    const node = h("input", { type: "checkbox", checked: !!value });
    return { node, read: () => node.checked };
  }
  if (field.type === "boolean") {
    const node = select(
      [
        ["", "Default"],
        ["true", "Yes"],
        ["false", "No"],
      ],
      "",
    );
    return { node, read: () => (node.value ? node.value === "true" : undefined) };
  }
  if (field.enum) {
    /** @type {[string, string][]} */
    const options = field.enum.map((one) => [one, label(one)]);
    if (field.nullable || value === undefined)
      options.unshift(["", field.nullable ? "None" : "Default"]);
    const node = select(options, value ?? "");
    return { node, read: () => node.value || (field.nullable ? null : undefined) };
  }
  return scalar(name, field, value);
}

/** @param {string} name @param {Field} field @param {any} value @returns {Control} */
function scalar(name, field, value) {
  if (isFile(field)) {
    const node = h("input", { type: "file" });
    return { node, read: () => node.files?.[0] };
  }
  if (field.type === "integer") {
    const node = h("input", {
      type: "number",
      min: field.minimum,
      max: field.maximum,
      value: value ?? "",
    });
    return {
      node,
      read: () => (node.value ? Number(node.value) : field.nullable ? null : undefined),
    };
  }
  if (field.format === "date-time") {
    const local = value
      ? new Date(Date.parse(value) - new Date(value).getTimezoneOffset() * 60_000)
      : undefined;
    const node = h("input", { type: "datetime-local", value: local?.toISOString().slice(0, 16) });
    const read = () => {
      // A time that is only half filled in must not pass for none, so the server is made to refuse it.
      if (node.validity.badInput) return "incomplete";
      return node.value ? new Date(node.value).toISOString() : null;
    };
    return { node, read };
  }
  const isHidden = field.writeOnly && SECRET.test(name);
  const hasLines = name === "login_banner" || String(value).includes("\n");
  const isLong = !isHidden && ((field.maxLength ?? 0) > 4096 || hasLines);
  const autocomplete = field.autocomplete ?? (isHidden ? "new-password" : "off");
  const node = isLong
    ? h("textarea", { rows: 4, spellcheck: "false" }, value)
    : h("input", {
        type: isHidden ? "password" : "text",
        value: value ?? "",
        autocomplete,
        autocapitalize: "off",
        spellcheck: "false",
      });
  if (autocomplete === "one-time-code") node.inputMode = "numeric";
  return { node, read: () => node.value || (field.nullable ? null : "") };
}

/** @param {[string, string][]} options @param {string[]} chosen @returns {Control} */
function checkboxes(options, chosen) {
  const boxes = options.map(([value]) =>
    h("input", { type: "checkbox", value, checked: chosen.includes(value) }),
  );
  const node = h(
    "div",
    { class: "choices", role: "group" },
    boxes.map((box, at) => h("label", {}, box, options[at][1])),
  );
  const read = () => {
    const now = boxes.filter((box) => box.checked).map((box) => box.value);
    return now.length === chosen.length && now.every((one) => chosen.includes(one)) ? chosen : now;
  };
  return { node, read };
}

/** @param {Field} item @param {unknown[]} values @returns {Control} */
function lines(item, values) {
  const node = h(
    "textarea",
    {
      rows: Math.min(Math.max(values.length + 1, 2), 10),
      placeholder: "One to a line",
      spellcheck: "false",
    },
    values.join("\n"),
  );
  const texts = () =>
    node.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
  return { node, read: () => (item.type === "integer" ? texts().map(Number) : texts()) };
}

/** @param {Field} field @param {Item} value @returns {Control} */
function group(field, value) {
  const parts = Object.entries(field.properties ?? {}).map(([name, inner]) => ({
    name,
    inner,
    ...control(name, inner, value[name] ?? inner.default),
  }));
  const node = h(
    "div",
    { class: "parts", role: "group" },
    parts.map((part) =>
      h(
        "label",
        { title: part.inner.description, class: part.inner.enum ? "narrow" : part.inner.type },
        h("span", {}, label(part.name)),
        part.node,
      ),
    ),
  );
  return { node, read: () => Object.fromEntries(parts.map((part) => [part.name, part.read()])) };
}

/** A list of objects whose order matters. @param {Field} item @param {Item[]} values @returns {Control} */
function rows(item, values) {
  const list = h("ol", { class: "rows" });
  /** @type {Map<Element, Control>} */
  const controls = new Map();
  const add = (/** @type {Item} */ value) => {
    const one = group(item, value);
    const up = button(
      "Move up",
      () => (line.previousElementSibling?.before(line), up.focus()),
      "small up",
    );
    /** @type {HTMLElement} */
    const line = h(
      "li",
      {},
      one.node,
      up,
      button("Remove", () => (line.remove(), more.focus()), "small"),
    );
    controls.set(line, one);
    list.append(line);
    return line;
  };
  const more = button(
    "Add a row",
    () => /** @type {HTMLElement} */ (add({}).querySelector("input, select")).focus(),
    "small",
  );
  values.forEach(add);
  return {
    node: h("div", { role: "group" }, list, more),
    read: () => [...list.children].map((line) => controls.get(line)?.read()),
  };
}

/** Chooses other records, and keeps the given value until they have loaded.
 * @param {string} target @param {Field} field @param {any} value @param {string} key @returns {Control} */
function picker(target, field, value, key) {
  const isMany = field.type === "array";
  /** @type {string[]} */
  const given = isMany ? (value ?? []) : value ? [value] : [];
  const node = h(
    "div",
    { role: "group", class: "picker" },
    h("span", { class: "quiet" }, "Loading…"),
  );
  let chosen = () => given;
  const load = async () => {
    /** @type {import("./api.js").Listing} */
    const { meta, objects } = await get(target, { limit: MAX_OFFERED, return_members: false });
    /** @type {[string, string][]} */
    const options = objects.map((record) => [record[key], nameOf(record)]);
    if (meta.total_count > MAX_OFFERED) {
      const ids = given.map((uri) => uri.split("/").at(-2)).join(";");
      const own =
        key !== "name" && ids
          ? (await get(`${target}/set/${ids}`, { return_members: false })).objects
          : [];
      const names = new Map(given.map((one) => [one, one]));
      for (const record of own) names.set(record[key], nameOf(record));
      const by = ["username", "name", "serial"].find((name) => name in objects[0]) ?? "id";
      fill(node, finder(target, [by, key], names, isMany));
      chosen = () => [...names.keys()];
      return;
    }
    for (const one of given)
      if (!options.some(([known]) => known === one)) options.push([one, one]);
    if (!options.length)
      return fill(
        node,
        h("span", { class: "quiet" }, "There are none yet. "),
        h("a", { href: `#/r/${target}/new` }, "Add one"),
      );
    const one = select([["", field.nullable ? "None" : "Not chosen"], ...options], given[0] ?? "", {
      "aria-labelledby": node.getAttribute("aria-labelledby") ?? undefined,
    });
    const inner = isMany
      ? checkboxes(options, given)
      : { node: one, read: () => (one.value ? [one.value] : []) };
    fill(node, inner.node);
    chosen = inner.read;
  };
  load().catch((error) =>
    fill(
      node,
      h("span", { class: "quiet" }, given.join(", ").replaceAll(ROOT, "") || messageOf(error)),
    ),
  );
  return {
    node,
    read: () => (isMany ? chosen() : (chosen()[0] ?? (field.nullable ? null : undefined))),
  };
}

/** @param {string} target @param {string[]} keys To find by, and to keep. @param {Map<string, string>} names @param {boolean} isMany */
function finder(target, [by, key], names, isMany) {
  const chips = h("div", { class: "choices" });
  /** @type {() => void} */
  const draw = () =>
    fill(
      chips,
      [...names].map(([value, name]) =>
        button(`${name} ×`, () => (names.delete(value), draw()), "small"),
      ),
    );
  const box = h("input", { id: newId(), "aria-label": `Exact ${by}`, placeholder: `Exact ${by}` });
  const add = button("Add", async () => {
    const [found] = (await get(target, { [by]: box.value.trim() || " ", return_members: false }))
      .objects;
    if (!found) return toast("Nothing has that name.", "bad");
    if (!isMany) names.clear();
    names.set(found[key], nameOf(found));
    box.value = "";
    draw();
  });
  box.addEventListener(
    "keydown",
    (event) => event.key === "Enter" && (event.preventDefault(), add.click()),
  );
  draw();
  return [h("div", { class: "toolbar" }, box, add), chips];
}
