"""Signs in with Authlib, as a confidential client and as a public one.

The arguments are those that browser.py describes.
"""

import re
from pathlib import Path

import requests
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2.rfc8414 import AuthorizationServerMetadata
from authlib.oidc.core import CodeIDToken
from authlib.oidc.discovery import OpenIDProviderMetadata
from browser import DATA, ORIGIN, PASSWORD, api
from joserfc import jwt
from joserfc.jwk import KeySet

REDIRECT_URI = "https://app.example.com/back"
ISSUER = f"{ORIGIN}/api/v1/oauth"
VERIFIER = "v" * 50


def trust_server(session):
    """Makes a session trust the server's CA and ignore proxy settings."""
    session.trust_env = False
    session.verify = str(Path(DATA, "ca.pem"))
    return session


def fetch(url):
    return trust_server(requests.Session()).get(url).json()


def log_in_and_consent(url):
    """Logs in and consents, and returns where the browser is then sent."""
    user = trust_server(requests.Session())
    page = user.get(url)
    for fields in [{"username": "ann", "password": PASSWORD}, {"action": "allow"}]:
        fields["csrf_token"] = re.search('"csrf_token" value="(.+?)"', page.text)[1]
        page = user.post(f"{ISSUER}/login/", fields, allow_redirects=False)
    return page.headers["Location"]


def verify_id_token(token, client, nonce=None):
    """Validates the ID token in a token response, and returns it decoded."""
    keys = KeySet.import_key_set(fetch(OIDC_METADATA["jwks_uri"]))
    id_token = jwt.decode(token["id_token"], keys, ["RS256"])
    options = {"iss": {"value": ISSUER}, "aud": {"value": client.client_id}}
    expected = {"nonce": nonce, "client_id": client.client_id}
    expected["access_token"] = token["access_token"]
    CodeIDToken(id_token.claims, id_token.header, options, expected).validate(leeway=5)
    return id_token


def sign_in(method):
    """Signs in, refreshes and revokes, as a client that authenticates by `method`."""
    fields = {"name": method, "redirect_uris": [REDIRECT_URI], "groups_as_list": True}
    fields["client_type"] = "public" if method == "none" else "confidential"
    registration = api("POST", "oauthclients/", fields)
    client = OAuth2Session(
        registration["client_id"],
        registration.get("client_secret"),
        token_endpoint_auth_method=method,
        revocation_endpoint_auth_method=method,
        scope="openid email groups",
        redirect_uri=REDIRECT_URI,
        code_challenge_method="S256",
    )
    url, state = trust_server(client).create_authorization_url(
        OIDC_METADATA["authorization_endpoint"], code_verifier=VERIFIER, nonce="once"
    )
    endpoint = OIDC_METADATA["token_endpoint"]
    first = client.fetch_token(
        endpoint,
        authorization_response=log_in_and_consent(url),
        state=state,
        code_verifier=VERIFIER,
    )
    first_id_token = verify_id_token(first, client, "once")
    userinfo = client.get(OIDC_METADATA["userinfo_endpoint"]).json()
    assert userinfo["sub"] == first_id_token.claims["sub"], userinfo
    assert userinfo["email"] == "ann@example.com", userinfo
    assert userinfo["groups"] == ["staff"], userinfo
    assert "given_name" not in userinfo, userinfo

    # After a key rotation, new tokens have the new key and old ones still verify.
    api("POST", "oauthkeys/", {})
    second = client.refresh_token(endpoint)
    assert verify_id_token(second, client).header["kid"] != first_id_token.header["kid"]
    verify_id_token(first, client, "once")
    client.revoke_token(OIDC_METADATA["revocation_endpoint"]).raise_for_status()
    assert client.get(OIDC_METADATA["userinfo_endpoint"]).status_code == 401


OIDC_METADATA = fetch(f"{ISSUER}/.well-known/openid-configuration")
OpenIDProviderMetadata(OIDC_METADATA).validate()
OAUTH_METADATA = fetch(f"{ORIGIN}/.well-known/oauth-authorization-server/api/v1/oauth")
AuthorizationServerMetadata(OAUTH_METADATA).validate()
assert OIDC_METADATA["issuer"] == OAUTH_METADATA["issuer"] == ISSUER
ANN = {"username": "ann", "password": PASSWORD, "email": "ann@example.com"}
ANN = api("POST", "localusers/", {**ANN, "first_name": "Ann"})
api("POST", "usergroups/", {"name": "staff", "users": [ANN["resource_uri"]]})
for auth_method in ["client_secret_basic", "client_secret_post", "none"]:
    sign_in(auth_method)
