// A list that asks the server for one page at a time.

import { ROOT, get, nameOf, pageOf } from "./api.js";
import { button, empty, fill, h, messageOf, notice, searchBox, table, when } from "./dom.js";
import { filtersOf } from "./schema.js";
import { label } from "./words.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./dom.js").Child} Child */
/** @typedef {Record<string, (record: Item) => Child>} Columns By heading. */

const PAGE = 25;

/** Any value of the API's, for reading. @param {import("./schema.js").Field | undefined} field @param {unknown} value @returns {Child} */
export function shown(field, value) {
  if (value == null || value === "") return "";
  if (Array.isArray(value))
    return value
      .slice(0, 50)
      .map((one, at) => [at > 0 && ", ", shown(field?.items, one)])
      .concat(value.length > 50 ? [[", …"]] : []);
  if (typeof value === "object")
    return Object.entries(value).map(([name, one], at) => [
      at > 0 && " · ",
      `${label(name)}: `,
      shown(undefined, one),
    ]);
  if (typeof value === "boolean") return value ? "Yes" : "No";
  const text = String(value);
  if (field?.format === "date-time") return when(text);
  if (field?.resource && text.startsWith(ROOT))
    return h("a", { href: pageOf(text) }, text.slice(ROOT.length, -1));
  return field?.enum ? label(text) : text;
}

/** @param {import("./schema.js").Resource} resource @param {string} [names] By default the first few short fields. @returns {Columns} */
export function columnsOf(resource, names) {
  const isShort = (/** @type {import("./schema.js").Field} */ field) =>
    !field.writeOnly && !field.items && field.type !== "object" && (field.maxLength ?? 0) <= 1024;
  const own = Object.entries(resource.fields).filter(
    ([name, field]) => isShort(field) && !["id", "resource_uri", "owner"].includes(name),
  );
  const plain = own.filter(([, field]) => !field.resource);
  const chosen =
    names?.split(" ") ?? (plain.length ? plain : own).slice(0, 5).map(([name]) => name);
  return Object.fromEntries(
    chosen.map((name) => [
      label(name),
      (/** @type {Item} */ record) => shown(resource.fields[name], record[name]),
    ]),
  );
}

/**
 * @param {object} options
 * @param {import("./schema.js").Resource} options.resource
 * @param {string} options.path
 * @param {Columns} options.columns The first leads to the record.
 * @param {Child} options.none For a list with no records.
 * @param {Item} [options.filter]
 * @param {string} [options.search]
 * @param {(record: Item) => string} [options.target]
 */
export async function list({
  resource,
  path,
  columns,
  none,
  filter = {},
  search = "",
  target = (record) => record.resource_uri,
}) {
  const filters = filtersOf(resource);
  const key = ["username", "name", "serial", "subject"]
    .flatMap((name) => [`${name}__icontains`, `${name}__iexact`, name])
    .find((name) => filters.includes(name));
  const body = h("div");
  let [offset, asked] = [0, 0];
  const load = async () => {
    const own = ++asked;
    /** @type {import("./api.js").Listing} */
    const { meta, objects } = await get(path, {
      ...filter,
      ...(key && { [key]: search }),
      limit: PAGE,
      offset,
      return_members: false,
    });
    if (own !== asked) return meta;
    const rows = objects.map((record) =>
      Object.values(columns).map((cell, at) =>
        at || !target(record)
          ? cell(record)
          : h("a", { href: pageOf(target(record)) }, cell(record) || nameOf(record)),
      ),
    );
    const turn = (/** @type {string} */ text, /** @type {number} */ by) =>
      button(
        text,
        () => ((offset += by), load().then(() => body.querySelector("a")?.focus())),
        "small",
      );
    const [first, last, total] = [offset + 1, offset + rows.length, meta.total_count].map((count) =>
      count.toLocaleString(),
    );
    const pager = h(
      "div",
      { class: "pager" },
      h("span", { role: "status" }, `${first}–${last} of ${total}`),
      meta.previous && turn("Previous", -PAGE),
      meta.next && turn("Next", PAGE),
    );
    const nothing = search
      ? empty(
          "Nothing matches",
          key?.endsWith("contains") ? "Try fewer letters." : "This list finds whole names only.",
        )
      : none;
    fill(body, rows.length ? [table(Object.keys(columns), rows), pager] : nothing);
    return meta;
  };
  const { total_count: total } = await load();
  const box =
    key &&
    (total > (key.endsWith("contains") ? 0 : PAGE) || search) &&
    searchBox(`Search by ${key.split("__")[0]}`, search, (text) => {
      [search, offset] = [text, 0];
      load().catch((error) => fill(body, notice("bad", messageOf(error))));
    });
  return [box && h("div", { class: "toolbar" }, box), body];
}
