// Talks to a security key through the browser. Postern's OAuth login uses this too.

/** @param {string} text */
const decode = (text) =>
  Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));

/** @param {ArrayBuffer} bytes */
const encode = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes)))
    .replaceAll("+", "-")
    .replaceAll("/", "_")
    .replaceAll("=", "");

/** @param {string[]} ids @returns {PublicKeyCredentialDescriptor[]} */
const descriptors = (ids) => ids.map((id) => ({ type: "public-key", id: decode(id) }));

/** @type {Record<string, string>} */
const FAULTS = {
  SecurityError: "Security keys work only at a host name, not at an IP address.",
  InvalidStateError: "This key is registered already.",
};

/** @param {Promise<Credential | null>} asked */
async function answer(asked) {
  const fail = (/** @type {Error} */ error) =>
    Promise.reject(new Error(FAULTS[error.name] ?? "The key gave no answer. Try again."));
  return /** @type {PublicKeyCredential} */ (await asked.catch(fail));
}

/** @param {{ challenge: string, user: string, username: string, credentials: string[] }} request */
export async function register({ challenge, user, username, credentials }) {
  /** @type {PublicKeyCredentialCreationOptions} */
  const publicKey = {
    challenge: decode(challenge),
    rp: { name: "Postern" },
    user: { id: new TextEncoder().encode(user), name: username, displayName: username },
    pubKeyCredParams: [-7, -8, -257].map((alg) => ({ type: "public-key", alg })),
    excludeCredentials: descriptors(credentials),
    authenticatorSelection: { userVerification: "discouraged" },
  };
  const made = /** @type {AuthenticatorAttestationResponse} */ (
    (await answer(navigator.credentials.create({ publicKey }))).response
  );
  return {
    client_data: encode(made.clientDataJSON),
    authenticator_data: encode(made.getAuthenticatorData()),
    public_key: encode(made.getPublicKey() ?? new ArrayBuffer(0)),
    algorithm: made.getPublicKeyAlgorithm(),
  };
}

/** Returns the text that answers the login's question. @param {{ challenge: string, credentials: string[] }} request */
export async function sign({ challenge, credentials }) {
  /** @type {PublicKeyCredentialRequestOptions} */
  const publicKey = {
    challenge: decode(challenge),
    allowCredentials: descriptors(credentials),
    userVerification: "discouraged",
  };
  const { id, response } = await answer(navigator.credentials.get({ publicKey }));
  const { clientDataJSON, authenticatorData, signature } =
    /** @type {AuthenticatorAssertionResponse} */ (response);
  return JSON.stringify({
    id,
    client_data: encode(clientDataJSON),
    authenticator_data: encode(authenticatorData),
    signature: encode(signature),
  });
}
