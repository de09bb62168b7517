"""Authlib as a confidential and a public client. It takes what browser.py describes."""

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

BACK = "https://app.example.com/back"
ISSUER = f"{ORIGIN}/api/v1/oauth"
VERIFIER = "v" * 50


def trusting(session):
    session.trust_env, session.verify = False, str(Path(DATA, "ca.pem"))
    return session


def fetch(url):
    return trusting(requests.Session()).get(url).json()


def visit(url):
    """Logs in and consents, and returns where the browser is then sent."""
    user = trusting(requests.Session())
    page = user.get(url)
    for fields in [{"username": "ann", "password": PASSWORD}, {"action": "allow"}]:
        fields["csrf_token"] = re.search('"csrf_token" value="(.+?)"', page.text)[1]
        page = user.post(f"{ISSUER}/login/", fields, allow_redirects=False)
    return page.headers["Location"]


def verified(token, client, nonce=None):
    keys = KeySet.import_key_set(fetch(FOUND["jwks_uri"]))
    read = jwt.decode(token["id_token"], keys, ["RS256"])
    options = {"iss": {"value": ISSUER}, "aud": {"value": client.client_id}}
    known = {"nonce": nonce, "client_id": client.client_id}
    known["access_token"] = token["access_token"]
    CodeIDToken(read.claims, read.header, options, known).validate(leeway=5)
    return read


def sign_in(method):
    fields = {"name": method, "redirect_uris": [BACK], "groups_as_list": True}
    fields["client_type"] = "public" if method == "none" else "confidential"
    made = api("POST", "oauthclients/", fields)
    client = OAuth2Session(
        made["client_id"],
        made.get("client_secret"),
        token_endpoint_auth_method=method,
        revocation_endpoint_auth_method=method,
        scope="openid email groups",
        redirect_uri=BACK,
        code_challenge_method="S256",
    )
    url, state = trusting(client).create_authorization_url(
        FOUND["authorization_endpoint"], code_verifier=VERIFIER, nonce="once"
    )
    endpoint = FOUND["token_endpoint"]
    first = client.fetch_token(
        endpoint, authorization_response=visit(url), state=state, code_verifier=VERIFIER
    )
    before = verified(first, client, "once")
    told = client.get(FOUND["userinfo_endpoint"]).json()
    assert told["sub"] == before.claims["sub"], told
    assert (told["email"], told["groups"]) == ("ann@example.com", ["staff"]), told
    assert "given_name" not in told, told

    api("POST", "oauthkeys/", {})
    second = client.refresh_token(endpoint)
    assert verified(second, client).header["kid"] != before.header["kid"]
    verified(first, client, "once")
    client.revoke_token(FOUND["revocation_endpoint"]).raise_for_status()
    assert client.get(FOUND["userinfo_endpoint"]).status_code == 401


FOUND = fetch(f"{ISSUER}/.well-known/openid-configuration")
OpenIDProviderMetadata(FOUND).validate()
PLAIN = fetch(f"{ORIGIN}/.well-known/oauth-authorization-server/api/v1/oauth")
AuthorizationServerMetadata(PLAIN).validate()
assert FOUND["issuer"] == PLAIN["issuer"] == ISSUER
ANN = {"username": "ann", "password": PASSWORD, "email": "ann@example.com"}
ANN = api("POST", "localusers/", {**ANN, "first_name": "Ann"})
api("POST", "usergroups/", {"name": "staff", "users": [ANN["resource_uri"]]})
for each in ["client_secret_basic", "client_secret_post", "none"]:
    sign_in(each)
