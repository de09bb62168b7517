// A page for any resource, made from its schema. Some are tailored; see `Tailoring`.

import { get, nameOf, pageOf, refresh, send, url, write } from "./api.js";
import {
  button,
  card,
  confirmed,
  copyable,
  dialog,
  empty,
  facts,
  h,
  heading,
  linkButton,
  notice,
  save,
  toast,
} from "./dom.js";
import { isFile } from "./fields.js";
import { form } from "./form.js";
import { checkOf } from "./impact.js";
import { columnsOf, list, shown } from "./lists.js";
import { childrenOf, may, resources } from "./schema.js";
import { TOPICS, aboutOf, label, titleOf } from "./words.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./dom.js").Child} Child */
/** @typedef {import("./schema.js").Resource} Resource */
/** @typedef {import("./console.js").Visit} Visit */
/**
 * What a page has beyond its schema. A field that it does not mention still appears.
 * @typedef {object} Tailoring
 * @property {string} [noun]
 * @property {string} [first] How to begin, for an empty list.
 * @property {string | import("./lists.js").Columns} [columns]
 * @property {Record<string, string>} [sections]
 * @property {Item} [defaults] What the server gives a new record, where the schema does not say.
 * @property {string} [hidden] Fields that the page deals with in another way.
 * @property {string} [onlyNew] The same, once the record exists.
 * @property {() => Child} [tools] Beside the list's heading.
 * @property {(visit: Visit) => Promise<Child>} [create] In place of the form for a new record.
 * @property {(resource: Resource) => Promise<Child>} [action] In place of an action's cards.
 * @property {(reply: Item) => Promise<void>} [saved] In place of showing what a reply holds once.
 * @property {(record: Item) => Child | Promise<Child>} [above] The form.
 * @property {(record: Item) => Child | Promise<Child>} [below]
 */

/** Those that have a page of their own, or are for applications only. */
const UNLISTED =
  /^(auth|realmauth|pushauth|pushauthresp|pushpoll|events|explain|(csv\/)?accessreport|trace|statistics|warnings|harden|lockedusers|fortiguardsms|scepregs|csv\/localusers|config\/\w+)$|{/;

export function index() {
  const usable = [...resources.values()].filter(
    (one) => !UNLISTED.test(one.path) && Object.values(one.list).some(may),
  );
  const topics = Object.entries(TOPICS).map(([topic, titles]) => ({
    topic,
    own: Object.keys(titles).flatMap((path) => usable.filter((one) => one.path === path)),
  }));
  const rest = usable.filter((one) => topics.every(({ own }) => !own.includes(one)));
  for (const { own } of topics)
    own.push(...rest.filter((one) => own.some(({ path }) => one.path.startsWith(`${path}/`))));
  topics.push({
    topic: "Other",
    own: rest.filter((one) => topics.every(({ own }) => !own.includes(one))),
  });
  const entry = (/** @type {Resource} */ one) =>
    h(
      "li",
      {},
      h("a", { href: pageOf(one.path) }, titleOf(one.path)),
      h("p", { class: "help" }, aboutOf(one).replace(/\. .*/, ".")),
    );
  return [
    heading("All settings", "Everything that the API manages."),
    h(
      "div",
      { class: "columns" },
      topics.map(
        ({ topic, own }) =>
          own.length > 0 && card(topic, h("ul", { class: "index" }, own.map(entry))),
      ),
    ),
  ];
}

/** @param {Visit} visit @param {Record<string, Tailoring>} tailored */
export async function resourcePage(visit, tailored) {
  const find = (/** @type {string} */ path) => resources.get(path.replace(/\/\d+\//, "/{parent}/"));
  const [, path = visit.path, id] = find(visit.path)
    ? []
    : (visit.path.match(/^(.*)\/(\d+|new)$/) ?? []);
  const resource = find(path);
  if (!resource) throw new Error("There is no such page.");
  const page = tailored[resource.path] ?? {};
  if (resource.form === "action")
    return [
      heading(titleOf(resource.path), aboutOf(resource)),
      await (page.action?.(resource) ?? actionCards(resource, path)),
    ];
  if (resource.form === "singleton")
    return [
      heading(titleOf(resource.path), aboutOf(resource)),
      await editor(resource, page, path, await get(path)),
    ];
  if (!id) return listPage(resource, page, path, visit);
  const parent = resource.path.includes("{") ? path.replace(/\/[^/]*$/, "") : path;
  const crumb = h(
    "a",
    { class: "crumb", href: pageOf(parent) },
    parent === path ? titleOf(path) : "Back",
  );
  if (id === "new")
    return [crumb, await (page.create?.(visit) ?? newPage(resource, page, path, parent))];
  return [crumb, await detailPage(resource, page, `${path}/${id}`, parent)];
}

/** @param {Resource} resource @param {Tailoring} page @param {string} path @param {Visit} visit */
async function listPage(resource, page, path, visit) {
  const add = () =>
    may(resource.list.post) &&
    linkButton(page.noun ? `Add a ${page.noun}` : "Add", `${pageOf(path)}/new`, "primary");
  const columns =
    typeof page.columns === "object" ? page.columns : columnsOf(resource, page.columns);
  const none = empty(
    "Nothing here yet",
    page.first ?? "Records appear here once they are added.",
    add(),
  );
  const body = await list({ resource, path, columns, none, search: visit.query.get("q") ?? "" });
  return [
    heading(titleOf(resource.path), aboutOf(resource), page.tools?.(), add()),
    card("", body),
  ];
}

/** @param {Resource} resource @param {Tailoring} page @param {boolean} isNew */
export function writable(resource, page, isNew) {
  const hidden = `${page.hidden} ${isNew ? "" : page.onlyNew}`.split(" ");
  return Object.fromEntries(
    Object.entries(resource.fields).filter(
      ([name, field]) => !field.readOnly && (isNew || !field.createOnly) && !hidden.includes(name),
    ),
  );
}

/** @param {Resource} resource @param {Tailoring} page @param {string} path @param {string} parent */
function newPage(resource, page, path, parent) {
  const submit = async (/** @type {Item} */ values) => {
    const made = await write("POST", path, bodyOf(values, resource));
    await (page.saved ?? ((reply) => showOnce(resource, reply)))(made);
    location.hash = pageOf(parent === path ? (made.resource_uri ?? path) : parent);
    toast("Added.");
  };
  const [fields, beside] = [writable(resource, page, true), linkButton("Cancel", pageOf(parent))];
  return [
    heading(page.noun ? `New ${page.noun}` : `Add to ${titleOf(resource.path)}`, ""),
    card(
      "",
      form({
        fields,
        values: page.defaults,
        required: resource.required,
        sections: page.sections,
        whole: true,
        verb: "Add",
        beside,
        submit,
        check: checkOf(resource.path, "POST", path),
      }),
    ),
  ];
}

/** @param {Resource} resource @param {Tailoring} page @param {string} path @param {string} parent */
async function detailPage(resource, page, path, parent) {
  const record = await get(path, { return_members: false });
  const remove = async () => {
    if (!(await confirmed(`Delete ${nameOf(record)}?`, "This cannot be undone.", "Delete"))) return;
    await write("DELETE", path);
    location.hash = pageOf(parent);
    toast("Deleted.");
  };
  const children = childrenOf(resource).filter((child) => Object.values(child.list).some(may));
  const pathOf = (/** @type {Resource} */ child) => child.path.replace("{parent}", record.id);
  const actions = children
    .filter((child) => child.form === "action")
    .map((child) =>
      button(titleOf(child.path), async () => {
        const cards = await actionCards(child, pathOf(child));
        await dialog(titleOf(child.path), () => [
          h("p", { class: "quiet" }, aboutOf(child)),
          cards,
        ]);
      }),
    );
  const lists = children
    .filter((child) => child.form === "collection" && may(child.list.get))
    .map(async (child) => {
      const scope = child.fields.all_policies ? " all_policies" : "";
      const columns = columnsOf(
        child,
        child.fields.attr_val && `attribute attr_val vendor${scope}`,
      );
      const body = await list({
        resource: child,
        path: pathOf(child),
        columns,
        none: h("p", { class: "quiet" }, `None. ${aboutOf(child)}`),
      });
      return card(
        titleOf(child.path),
        body,
        may(child.list.post) && linkButton("Add", `${pageOf(pathOf(child))}/new`),
      );
    });
  const parts = await Promise.all([
    page.above?.(record),
    editor(resource, page, path, record),
    page.below?.(record),
    ...lists,
  ]);
  return [
    heading(nameOf(record), "", may(resource.detail.delete) && button("Delete", remove, "danger")),
    parts,
    actions.length > 0 && card("Actions", h("div", { class: "actions" }, actions)),
  ];
}

/** @param {Resource} resource @param {Tailoring} page @param {string} path @param {Item} record */
function editor(resource, page, path, record) {
  const operations = resource.form === "singleton" ? resource.list : resource.detail;
  const method = operations.patch ? "patch" : "put";
  const fields = operations[method] ? writable(resource, page, false) : {};
  const skipped = ["id", "resource_uri", ...(page.hidden?.split(" ") ?? [])];
  const fixed = Object.entries(resource.fields).filter(
    ([name]) => !fields[name] && !skipped.includes(name) && (record[name] ?? "") !== "",
  );
  const submit = async (/** @type {Item} */ values) => {
    await (page.saved ?? ((reply) => showOnce(resource, reply)))(
      await write(method.toUpperCase(), path, values),
    );
    refresh();
    toast("Saved.");
  };
  return [
    !page.above &&
      fixed.length > 0 &&
      card(
        "",
        facts(
          fixed.map(([name, field]) => [
            label(name),
            long(record[name]) ?? shown(field, record[name]),
          ]),
        ),
      ),
    Object.keys(fields).length > 0 &&
      card(
        "",
        form({
          fields,
          values: record,
          sections: page.sections,
          whole: method === "put",
          locked: !may(operations[method]),
          verb: "Save",
          submit,
          check: checkOf(resource.path, method.toUpperCase(), path),
        }),
      ),
  ];
}

/** Text that is for copying, not for reading. @param {unknown} value */
const long = (value) =>
  typeof value === "string" && value.includes("\n") ? copyable(value) : undefined;

/** Keys and secrets that a reply holds and no later one will. @param {Resource} resource @param {Item} reply */
async function showOnce(resource, reply) {
  const isOnce = (/** @type {string} */ name) =>
    !resource.fields[name] || resource.fields[name].writeOnly || /secret$/.test(name);
  const once = Object.entries(reply).filter(
    ([name, value]) => typeof value === "string" && value && isOnce(name),
  );
  if (!once.length) return;
  await dialog("Copy this now", (close) => [
    h("p", { class: "quiet" }, "It is never shown again."),
    once.map(([name, value]) => [h("h3", {}, label(name)), copyable(value)]),
    button("Done", close, "primary"),
  ]);
}

/** A multipart form if it holds a file. @param {Item} values @param {Resource} resource */
export function bodyOf(values, resource) {
  if (!Object.values(resource.fields).some(isFile)) return values;
  const body = new FormData();
  for (const [name, value] of Object.entries(values)) body.append(name, value);
  return body;
}

/** @param {Response} response @returns {Promise<Child>} */
async function result(response) {
  const media = response.headers.get("Content-Type") ?? "";
  if (media.includes("json")) {
    const show = (/** @type {unknown} */ value) =>
      typeof value === "string" && /^\S{32,}$/.test(value)
        ? copyable(value)
        : (long(value) ?? shown(undefined, value));
    return facts(
      Object.entries(await response.json()).map(([name, value]) => [label(name), show(value)]),
    );
  }
  if (!media || media.startsWith("text/plain"))
    return notice("good", (await response.text()) || "Done.");
  save(
    await response.blob(),
    response.headers.get("Content-Disposition")?.match(/filename="(.*)"/)?.[1] ?? "download",
  );
  return notice("good", "Downloaded.");
}

/** @param {Resource} resource @param {string} path */
async function actionCards(resource, path) {
  const { get: read, post } = resource.list;
  const [fields, outcome] = [writable(resource, {}, true), h("div", { class: "outcome" })];
  const run = async (/** @type {string} */ method, /** @type {unknown} */ body) =>
    outcome.replaceChildren(h("div", {}, await result(await send(method, url(path), body))));
  const submit = async (/** @type {Item} */ values) => {
    if (
      path === "recovery" &&
      !(await confirmed(
        "Restore this backup?",
        "It replaces every record, and signs everyone out.",
        "Restore",
      ))
    )
      return;
    await run("POST", bodyOf(values, resource));
  };
  // Reading something that also takes uploads makes a file, so that waits to be asked for.
  const isDownload = may(read) && read["x-upload"];
  const state =
    may(read) &&
    !isDownload &&
    (await send("GET", url(path)).then(result, (error) => notice("", error.message)));
  const verb = path === "recovery" ? "Restore" : Object.keys(fields).length ? "Send" : "Go ahead";
  return [
    state && card("", state),
    isDownload &&
      card(
        "",
        form({
          fields: fields.key
            ? {
                key: {
                  ...fields.key,
                  description:
                    "Optional. Without one, restoring needs this installation's master key.",
                },
              }
            : {},
          verb: "Download",
          submit: (values) => run("GET", values.key && values),
        }),
        !may(post) && outcome,
      ),
    may(post) && card("", form({ fields, required: resource.required, verb, submit }), outcome),
  ];
}
