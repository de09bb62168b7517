// Asks what a form's change would do before it is saved, and shows the answer as sentences.

import { get, url, write } from "./api.js";
import { h, notice } from "./dom.js";

/** @typedef {import("./api.js").Item} Item */
/** @typedef {import("./dom.js").Child} Child */
/** @typedef {{ method: string, path: string, body?: Item }} ProposedWrite */
/** @typedef {{ text: string, examples: string[] }} Finding */

/** The resources that decide who gets in at a device, whose forms can check their effect. */
const DECIDING_RESOURCES = new Set([
  "radiuspolicies",
  "radiuspolicyclient",
  "radiusclients",
  "tacpluspolicies",
  "tacpluspolicyclient",
  "tacplusclients",
  "tacplusrules",
  "usergroups",
  "localgroup-memberships",
  "macgroups",
  "devicegroups",
  "timeranges",
  "realms",
]);

/**
 * Returns a form's `check` for one write, or nothing if the resource does not decide access.
 * @param {string} resource @param {string} method @param {string} path
 * @returns {import("./form.js").Check | undefined}
 */
export function checkOf(resource, method, path) {
  const decidesAccess = DECIDING_RESOURCES.has(resource) || resource.endsWith("/radiusattributes");
  if (!decidesAccess) return undefined;
  return (body, show) => showEffect([{ method, path, body }], show);
}

/**
 * Tries the writes in order on a copy of the records, and shows the progress and then the impact.
 * @param {ProposedWrite[]} writes
 * @param {(content: Child) => boolean} show Returns false once nobody is looking any more.
 */
export async function showEffect(writes, show) {
  const [first, ...then] = writes.map((one) => ({ ...one, path: url(one.path) }));
  show(notice("", "Checking…"));
  let impact = await write("POST", "config/preview", { ...first, then });
  while (impact.status === "running") {
    const percent = Math.floor((100 * impact.done) / impact.total);
    if (!show(notice("", `Checking… ${percent}%`))) return;
    // The server holds each poll for a moment, so there is no need to wait here.
    impact = await get(impact.resource_uri);
  }
  if (impact.status !== "completed") throw new Error(impact.message);
  const title = h("strong", {}, "Nothing is saved yet. If you save this:");
  show(notice(impact.access.changed ? "warn" : "", title, impact.summary.map(finding)));
}

/** @param {Finding} one */
function finding({ text, examples }) {
  const items = examples.map((example) => h("li", {}, example));
  return [h("p", {}, text), items.length > 0 && h("ul", {}, items)];
}
