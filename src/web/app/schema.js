// Reads the OpenAPI document into what the pages need to know about each resource.

import { ROOT, can, get } from "./api.js";

/**
 * @typedef {object} Field
 * @property {string} [type]
 * @property {string} [format]
 * @property {string} [description]
 * @property {string[]} [enum]
 * @property {Field} [items]
 * @property {Record<string, Field>} [properties]
 * @property {string[]} [required]
 * @property {Field[]} [anyOf]
 * @property {number} [minimum]
 * @property {number} [maximum]
 * @property {number} [maxLength]
 * @property {boolean} [readOnly]
 * @property {boolean} [writeOnly]
 * @property {unknown} [default]
 * @property {boolean} [nullable]
 * @property {boolean} [createOnly]
 * @property {string} [resource] What a URI points into.
 * @property {string} [label]
 * @property {string} [autocomplete]
 */
/** @typedef {{ name: string, in: string, description?: string }} Parameter */
/**
 * @typedef {{ description: string, parameters: Parameter[], responses: Record<string, { description: string }>,
 *   "x-permission"?: string, "x-form": string, "x-upload": boolean, requestBody?: unknown }} Operation
 */
/**
 * @typedef {object} Resource
 * @property {string} path With `{parent}` for an id.
 * @property {string} about
 * @property {string} form `collection`, `singleton` or `action`.
 * @property {Record<string, Field>} fields
 * @property {string[]} required
 * @property {Record<string, Operation>} list By method.
 * @property {Record<string, Operation>} detail
 */

/** @type {Map<string, Resource>} */
export const resources = new Map();

export async function loadSchema() {
  const { paths, components } = await get(`${ROOT}openapi.json`);
  for (const [uri, list] of Object.entries(paths)) {
    if (uri.endsWith("{id}/")) continue;
    const path = uri.slice(ROOT.length, -1);
    const { properties } = plain(
      components.schemas[path.replace("/{parent}", "").replace(/[/-]/g, "_")],
    );
    const [first] = Object.values(list);
    const [about, form, detail] = [first.description, first["x-form"], paths[`${uri}{id}/`] ?? {}];
    resources.set(path, {
      path,
      about,
      form,
      fields: properties ?? {},
      required: list.post?.requestBody.content["application/json"].schema.required ?? [],
      list,
      detail,
    });
  }
}

/** With `anyOf` and the extensions turned into plain properties. @param {Field & Record<string, any>} field @returns {Field} */
function plain(field) {
  if (field.anyOf) return plain({ ...field, ...field.anyOf[0], anyOf: undefined, nullable: true });
  const inner = Object.entries(/** @type {Record<string, any>} */ (field.properties ?? {}))
    .sort(([, a], [, b]) => a["x-order"] - b["x-order"])
    .map(([name, one]) => [name, plain(one)]);
  return {
    ...field,
    resource: field["x-resource"],
    createOnly: field["x-create-only"],
    items: field.items && plain(field.items),
    properties: Object.fromEntries(inner),
  };
}

/** Whether it exists, and this administrator may use it. @param {Operation | undefined} operation */
export const may = (operation) => !!operation && can(operation["x-permission"]);

/** @param {Resource} resource */
export const filtersOf = (resource) => resource.list.get?.parameters.map((one) => one.name) ?? [];

/** Those below one record of `resource`. @param {Resource} resource */
export const childrenOf = (resource) =>
  [...resources.values()].filter((child) => child.path.startsWith(`${resource.path}/{parent}/`));
