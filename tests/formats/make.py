"""Saves what this release stores, for every later one to open: make.py BINARY POSTGRES_URL DIR.

The database must be empty. The keys in DIR protect nothing.
"""

import base64
import contextlib
import json
import pathlib
import shutil
import ssl
import subprocess
import sys
import tarfile
import tempfile
import urllib.request

SECRET = "a-shared-secret-for-tests"
PASSWORD = "right-password"
SEED = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
V1 = "/api/v1/"
ANN, STAFF = V1 + "localusers/2/", V1 + "usergroups/1/"
NAS = {"address": "127.0.0.0/8", "secret": SECRET}
VLAN = {"attribute": "Tunnel-Private-Group-Id", "attr_val": "42"}


def records(certificate, request):
    """What is posted. No server in it is ever contacted."""
    return [
        ("passwordpolicies", {"name": "chap", "storage": "reversible", "history": 2}),
        ("usageprofiles", {"name": "capped", "max_octets": 1 << 40}),
        ("fortitokens", {"serial": "T", "seed": SEED, "kind": "hotp"}),
        ("localusers", {"username": "ann", "password": PASSWORD, "city": "Tromsø"}),
        ("localusers", {"username": "otp", "password": PASSWORD, "token_serial": "T"}),
        ("localusers", {"username": "locked", "password": PASSWORD}),
        ("usergroups", {"name": "staff", "users": [ANN], "password_policy": "chap"}),
        ("usergroups/1/radiusattributes", VLAN),
        ("localusers/2/radiusattributes", {"attribute": "Class", "attr_val": "0x01"}),
        (
            "userlockoutpolicy",
            {"failed_login_lockout": True, "failed_login_lockout_permanent": True},
        ),
        ("radiusclients", {"name": "nas", **NAS}),
        ("radiuspolicyclient", {"policy_name": "Default", "client_name": "nas"}),
        ("tacplusclients", {"name": "switch", **NAS}),
        ("tacpluspolicyclient", {"policy_name": "Default", "client_name": "switch"}),
        (
            "tacplusrules",
            {
                "name": "show",
                "groups": [STAFF],
                "commands": [{"action": "permit", "pattern": "show .*"}],
            },
        ),
        ("adminprofiles", {"name": "desk", "permissions": ["view_localusers"]}),
        ("trustedcas", {"name": "outside", "certificate": certificate}),
        ("usercerts", {"username": "ann", "csr": request, "days": 3650}),
        ("scepsettings", {"manual_approval": True}),
        ("macdevices", {"name": "printer", "address": "02:00:00:00:00:01"}),
        ("macgroups", {"name": "printers"}),
        (
            "macgroup-memberships",
            {"group": V1 + "macgroups/1/", "device": V1 + "macdevices/1/"},
        ),
        (
            "ldapservers",
            {
                "name": "directory",
                "url": "ldaps://127.0.0.1:1",
                "base_dn": "dc=example",
            },
        ),
        (
            "radiusservers",
            {"name": "upstream", "address": "127.0.0.1", "port": 1, "secret": SECRET},
        ),
        (
            "realms",
            {"name": "partners", "source": "radius", "server": V1 + "radiusservers/1/"},
        ),
        (
            "smtpservers",
            {
                "name": "mail",
                "address": "127.0.0.1",
                "port": 1,
                "sender_email": "aaa@example.com",
            },
        ),
        ("smsgateway", {"url": "https://127.0.0.1:1/"}),
        ("ftpservers", {"name": "files", "address": "127.0.0.1", "port": 1}),
        ("syslogservers", {"name": "logs", "address": "127.0.0.1", "port": 1}),
        ("logsettings", {"delete_age_n": 9}),
        ("scheduledbackupsettings", {"directory": "backups"}),
        ("snmpgeneral", {"contact": "noc@example.com"}),
        ("snmp", {"name": "monitor"}),
        ("snmp/1/hosts", {"address": "127.0.0.1", "trap": False}),
        ("system/external_ip_fqdn", {"value": "aaa.example.com"}),
        ("fortitokenmobileprovisioning", {"act_timeout": 9}),
        ("pushsettings", {"timeout_seconds": 45}),
        ("ssosettings", {"logon_minutes": 99}),
        ("ssogroup", {"name": "sso-staff"}),
        ("websettings", {"idle_minutes": 9}),
        ("oauthsettings", {"sign_in_seconds": 999}),
        (
            "oauthclients",
            {"name": "wiki", "redirect_uris": ["https://wiki.example.com/back"]},
        ),
        ("iamaccounts", {"name": "company", "alias": "co"}),
        (
            "iamusers",
            {"username": "a", "account": 1, "localuser": 2},
        ),
    ]


@contextlib.contextmanager
def serve(binary, directory, settings=""):
    """Yields a function that calls the API, and the listeners' addresses."""
    listeners = ["radius", "radius_accounting", "tacacs", "https"]
    lines = [f'listen.{key} = ["127.0.0.1:0"]' for key in listeners]
    lines += ['data_dir = "data"', settings]
    (directory / "postern.toml").write_text("\n".join(lines))
    command = [binary, "serve", "--config", directory / "postern.toml"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            ready = server.stderr.readline().removeprefix("postern: ready: ")
            addresses = dict(pair.split("=") for pair in ready.split())
            tls = ssl.create_default_context(cafile=directory / "data/ca.pem")
            key = base64.b64encode(
                b"admin:" + (directory / "data/admin.key").read_bytes()
            )
            opener = urllib.request.build_opener(
                urllib.request.ProxyHandler({}),
                urllib.request.HTTPSHandler(context=tls),
            )

            def call(path, body=None, method=None):
                url = f"https://{addresses['https']}{V1}{path}/"
                headers = {
                    "Authorization": b"Basic " + key,
                    "Content-Type": "application/json",
                }
                data = body and json.dumps(body).encode()
                try:
                    return opener.open(
                        urllib.request.Request(url, data, headers, method=method)
                    ).read()
                except urllib.error.HTTPError as error:
                    if path != "auth":
                        sys.exit(f"{path}: {error.code} {error.read()}")

            yield call, addresses
        finally:
            server.terminate()


def fill(call, addresses):
    """Returns what the API then shows."""
    new = "openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout /dev/null -subj /CN=ann"
    certificate, request = (
        subprocess.check_output((new + more).split(), text=True)
        for more in (" -x509 -days 9999", "")
    )
    posted = records(certificate, request)
    for path, body in posted:
        call(path, body)
    call("auth", {"username": "ann", "password": PASSWORD})
    call("auth", {"username": "otp", "token_code": "755224"})
    for _ in range(3):
        call("auth", {"username": "locked", "password": "wrong"})
    start = b"Acct-Status-Type = Start, User-Name = ann, Acct-Session-Id = s1"
    subprocess.run(
        ["radclient", addresses["radius_accounting"], "acct", SECRET],
        input=start,
        check=True,
    )
    others = [
        "localapiadmin",
        "localgroup-memberships",
        "radiuspolicies",
        "tacpluspolicies",
        "certificateauthority",
    ]
    return {path: json.loads(call(path)) for path in [*dict(posted), *others]}


def save(out, name, directory, shown):
    (directory / "data/shown.json").write_text(json.dumps(shown))
    with tarfile.open(out / f"{name}.tar.gz", "w:gz") as archive:
        archive.add(directory / "data", "data")
    shutil.rmtree(directory / "data")


def main(binary, database, out):
    out, directory = pathlib.Path(out), pathlib.Path(tempfile.mkdtemp())
    out.mkdir()
    with serve(binary, directory) as (call, addresses):
        shown = fill(call, addresses)
        (out / "backup").write_bytes(call("recovery", {"key": PASSWORD}, "GET"))
    save(out, "sled", directory, shown)
    with serve(binary, directory, f'postgres = "{database}"') as (call, addresses):
        shown = fill(call, addresses)
    dump = subprocess.check_output(["pg_dump", "--no-owner", "--inserts", database])
    # psql's own commands differ between its versions.
    lines = [
        line for line in dump.splitlines(keepends=True) if not line.startswith(b"\\")
    ]
    (directory / "data/dump.sql").write_bytes(b"".join(lines))
    save(out, "postgres", directory, shown)
    shutil.rmtree(directory)


if __name__ == "__main__":
    main(*sys.argv[1:])
