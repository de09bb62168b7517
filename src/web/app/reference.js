// The API reference, from the OpenAPI document.

import { ROOT, send } from "./api.js";
import {
  badge,
  button,
  card,
  copyable,
  empty,
  fill,
  h,
  heading,
  save,
  searchBox,
  table,
} from "./dom.js";
import { resources } from "./schema.js";

/** @typedef {import("./schema.js").Resource} Resource */
/** @typedef {import("./schema.js").Field} Field */

/** @param {import("./console.js").Visit} visit */
export function reference({ path }) {
  const chosen = resources.get(decodeURIComponent(path));
  if (chosen) return detail(chosen);
  const body = h("div");
  const draw = (/** @type {string} */ text) => {
    const found = [...resources.values()].filter((one) =>
      `${one.path} ${one.about}`.toLowerCase().includes(text.toLowerCase()),
    );
    const rows = found.map((one) => [
      h("a", { href: `#/api/${encodeURIComponent(one.path)}` }, h("code", {}, one.path)),
      one.about,
    ]);
    fill(
      body,
      rows.length
        ? table(["Path", "What it is"], rows)
        : empty("Nothing matches", "Try fewer letters."),
    );
  };
  draw("");
  const download = async () =>
    save(await (await send("GET", `${ROOT}openapi.json`)).blob(), "openapi.json");
  return [
    heading(
      "API reference",
      `Paths are below ${ROOT}. Send an administrator's name and API key by Basic authentication.`,
      button("Download openapi.json", download),
    ),
    card("", h("div", { class: "toolbar" }, searchBox("Search", "", draw)), body),
  ];
}

/** @param {Field} field @returns {string} */
function typeOf(field) {
  if (field.items) return `list of ${typeOf(field.items)}`;
  if (field.type === "object") return `{ ${Object.keys(field.properties ?? {}).join(", ")} }`;
  const plain =
    field.enum?.join(" | ") ??
    (field.resource ? `URI in ${field.resource}` : (field.format ?? field.type));
  return `${plain}${field.nullable ? " or null" : ""}`;
}

/** @param {Resource} resource */
function detail(resource) {
  const uri = `${ROOT}${resource.path}/`;
  const calls = [
    ["", resource.list],
    ["{id}/", resource.detail],
  ].flatMap(([end, operations]) =>
    Object.entries(operations).map(([method, one]) => [
      [
        badge(
          method.toUpperCase(),
          method === "get" ? "accent" : method === "delete" ? "bad" : "good",
        ),
        " ",
        h("code", {}, `${uri}${end}`),
      ],
      one["x-permission"] ?? "None",
      Object.keys(one.responses).map((status) => [
        h("abbr", { title: one.responses[status].description }, status),
        " ",
      ]),
    ]),
  );
  const fields = Object.entries(resource.fields).map(([name, field]) => {
    const marks = [
      resource.required.includes(name) && "required",
      field.readOnly && "read-only",
      field.writeOnly && field.readOnly !== true && "write-only",
      field.createOnly && "set once",
    ];
    return [
      h("code", {}, name),
      [typeOf(field), marks.map((mark) => mark && [" ", badge(mark)])],
      field.description,
    ];
  });
  const filters = resource.list.get?.parameters.filter((one) => one.in === "query") ?? [];
  const body = resource.list.get
    ? ""
    : ` \\\n  -d '${JSON.stringify(Object.fromEntries(resource.required.map((name) => [name, "..."])))}'`;
  return [
    h("a", { class: "crumb", href: "#/api" }, "API reference"),
    heading(resource.path, resource.about),
    card(
      "Calls",
      table(["Request", "Permission", "Answers"], calls),
      copyable(`curl --cacert ca.pem -u "admin:$API_KEY" '${location.origin}${uri}'${body}`),
    ),
    fields.length > 0 && card("Fields", table(["Name", "Type", "Meaning"], fields)),
    filters.length > 0 &&
      card(
        "Query keys",
        h(
          "div",
          { class: "choices" },
          filters.map((one) => h("code", { title: one.description }, one.name)),
        ),
      ),
  ];
}
