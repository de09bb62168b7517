// Talks to the server: the public REST API, and the calls for one's own account.

/** @typedef {Record<string, any>} Item A record, as the API shows it. */
/** @typedef {{ meta: Item, objects: Item[] }} Listing */
/**
 * @typedef {object} Session
 * @property {string} [username] Missing when nobody is signed in.
 * @property {string} [csrf]
 * @property {string[]} [permissions]
 * @property {boolean} [recovery]
 * @property {boolean} [has_password]
 * @property {string | null} [token]
 * @property {boolean} [sent_codes]
 * @property {boolean} [may_enrol]
 * @property {boolean} [fido]
 * @property {{ id: number, name: string, added: string, used: string | null }[]} [keys]
 */

export const ROOT = "/api/v1/";

/** @type {Session} */
export let session = {};

/** @param {Session} next */
export function setSession(next) {
  session = next;
}

/** @param {string | undefined} permission */
export const can = (permission) => !permission || !!session.permissions?.includes(permission);

/** Draws the current page again. */
export const refresh = () => void dispatchEvent(new Event("hashchange"));

export class Refusal extends Error {
  /** @param {number} status @param {Item} body */
  constructor(status, body) {
    /** @type {Record<string, string[]>} */
    const fields = Object.values(body).find((value) => value && typeof value === "object") ?? {};
    const plain = status === 404 ? "There is no such record." : `The server answered ${status}.`;
    super(body.error ?? (Object.values(fields).flat().join(" ") || plain));
    this.fields = fields;
  }
}

/** @param {string} method @param {string} url @param {unknown} [body] */
export async function send(method, url, body, background = false) {
  const headers = new Headers({
    "X-CSRF-Token": session.csrf ?? "none",
    Accept: "application/json",
  });
  if (background) headers.set("X-Postern-Background", "1");
  const isJson = body !== undefined && !(body instanceof FormData);
  if (isJson) headers.set("Content-Type", "application/json");
  // Browsers send no body with a GET.
  const isTunnelled = method === "GET" && isJson;
  if (isTunnelled) headers.set("X-HTTP-Method-Override", "GET");
  const sent = fetch(url, {
    method: isTunnelled ? "POST" : method,
    headers,
    body: isJson ? JSON.stringify(body) : /** @type {FormData} */ (body),
  });
  const response = await sent.catch(() => Promise.reject(new Error("The server does not answer.")));
  if (response.ok) return response;
  const text = await response.text();
  // A check of someone else's credentials also answers 401, so the session is asked about.
  if (response.status === 401 && session.username) {
    setSession(await own("session"));
    if (!session.username) dispatchEvent(new Event("sessionended"));
  }
  throw new Refusal(
    response.status,
    text.startsWith("{") ? JSON.parse(text) : text ? { error: text } : {},
  );
}

/** @param {Response} response @returns {Promise<any>} */
async function decode(response) {
  const text = await response.text();
  return text && response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : text;
}

/** @param {string} path Below the API's root, or a URI that it gave. */
export const url = (path) => (path.startsWith(ROOT) ? path : `${ROOT}${path}/`);

/** Empty values are left out. @param {Item} values */
export const queryOf = (values) =>
  String(
    new URLSearchParams(
      Object.entries(values).filter(([, value]) => value !== "" && value != null),
    ),
  );

/** @param {string} path @param {Item} query @param {boolean} background It does not put off idle expiry. */
export const get = (path, query = {}, background = false) =>
  send("GET", `${url(path)}?${queryOf(query)}`, undefined, background).then(decode);

/** @param {string} method @param {string} path @param {unknown} [body] */
export const write = (method, path, body) => send(method, url(path), body).then(decode);

/** @param {string} name @param {Item} body @returns {Promise<any>} */
export const own = (name, body = {}) =>
  send("POST", `${location.pathname}${name}`, body).then(decode);

/** The console's page for a path or a URI. @param {string} path */
export const pageOf = (path) => `#/r/${path.replace(ROOT, "").replace(/\/$/, "")}`;

/** @param {Item} record @returns {string} */
export const nameOf = (record) =>
  record.username ??
  record.name ??
  record.serial ??
  record.subject ??
  record.client_name ??
  `#${record.id}`;
