//! Tests that use the tools an administrator would: FreeRADIUS's radclient, oathtool and curl.

use std::process::Command;

use crate::support::*;

/// Sends one Access-Request with radclient, and returns everything that radclient printed.
fn radclient(server: &TestServer, attributes: &str) -> String {
    // radclient replaces the placeholder with the real Message-Authenticator.
    let request_file = server.site.path("request");
    std::fs::write(&request_file, format!("{attributes}, Message-Authenticator = 0x00")).unwrap();
    let address = server.address("radius").to_string();
    let (_, output) = run_command(
        Command::new("radclient")
            .args(["-x", "-r1", "-t10", "-f"])
            .arg(request_file)
            .args([&address, "auth", SECRET]),
    );
    output
}

/// Logs in with PAP. Returns radclient's description of the reply, which starts with its code.
fn login(server: &TestServer, name: &str, password: &str) -> String {
    let output = radclient(server, &format!("User-Name = {name}, User-Password = \"{password}\""));
    let Some((_, reply)) = output.split_once("Received ") else {
        panic!("{output}");
    };
    reply.into()
}

fn create_with_curl(server: &TestServer, resource: &str, body: Value) {
    let (status, output) = run_command(
        Command::new("curl")
            .args(["-sS", "--noproxy", "*", "--fail-with-body", "--cacert"])
            .arg(server.site.path("data/ca.pem"))
            .args(["-u", &format!("admin:{}", server.key)])
            .args(["-d", &body.to_string()])
            .arg(format!("{}/api/v1/{resource}/", server.origin)),
    );
    assert_eq!(status, 0, "{output}");
}

/// An administrator sets up a VPN gateway and a user with a TOTP token. The user logs in, and is
/// later locked out. Both the used code and the lock survive a crash.
#[test]
#[ignore = "needs curl, radclient and oathtool"]
fn the_main_job() {
    let server = TestSite::new("").start();
    for (resource, body) in [
        ("radiusclients", json!({ "name": "vpn", "address": "127.0.0.1", "secret": SECRET })),
        ("radiuspolicyclient", json!({ "policy_name": "Default", "client_name": "vpn" })),
        ("fortitokens", json!({ "serial": "T1", "type": "ftm", "seed": OTP_SEED })),
        ("localusers", json!({ "username": "ann", "password": PASSWORD, "token_serial": "T1" })),
    ] {
        create_with_curl(&server, resource, body);
    }
    let password_and_code = format!("{PASSWORD}{}", oathtool(&["--totp", "-b", OTP_SEED]));
    assert!(login(&server, "ann", &password_and_code).starts_with("Access-Accept"));

    let server = server.kill().start();
    let replayed = login(&server, "ann", &password_and_code);
    assert!(replayed.starts_with("Access-Reject"), "the code is used up");

    // The password alone gets a challenge, which the next code answers.
    let challenge = login(&server, "ann", PASSWORD);
    let state = challenge.lines().find(|line| line.contains("State = ")).unwrap();
    let next_code = oathtool(&["--totp", "-b", "--now", "30 seconds", OTP_SEED]);
    let output =
        radclient(&server, &format!("User-Name = ann, User-Password = \"{next_code}\", {state}"));
    assert!(output.contains("Received Access-Accept"), "{output}");

    for _ in 0..3 {
        assert!(login(&server, "ann", "wrong").starts_with("Access-Reject"));
    }
    let server = server.kill().start();
    assert!(login(&server, "ann", PASSWORD).starts_with("Access-Reject"), "the lock is kept");
    assert!(server.get("localusers/2/")["locked_until"].is_string());
}

#[test]
#[ignore = "needs radclient"]
fn reply_attributes_mean_the_same_to_freeradius() {
    let server = TestServer::with_radius_client(
        "radius.dictionaries = [\"/usr/share/freeradius/dictionary.hp\"]",
    );
    let user = server.add_user("ann");
    let user_attributes = format!("{user}radiusattributes/");

    // Columns: vendor, attribute, value given to Postern, end of the line that radclient prints.
    let cases = [
        ("Default", "Session-Timeout", "60", "= 60"),
        ("Default", "Service-Type", "Administrative-User", "= Administrative-User"),
        ("Default", "Framed-IP-Address", "192.0.2.7", "= 192.0.2.7"),
        ("Default", "Framed-IPv6-Prefix", "2001:db8::/32", "= 2001:db8::/32"),
        ("Default", "Tunnel-Type", "VLAN", ":0 = VLAN"),
        ("Default", "Tunnel-Medium-Type", "6", ":0 = IEEE-802"),
        ("Default", "Tunnel-Private-Group-Id", "42", ":0 = \"42\""),
        ("Default", "Tunnel-Password:1", "longer than one block", " = \"longer than one block\""),
        ("Cisco", "Cisco-AVPair", "shell:priv-lvl=15", "= \"shell:priv-lvl=15\""),
        ("Microsoft", "MS-Primary-DNS-Server", "192.0.2.53", "= 192.0.2.53"),
        ("Juniper", "Juniper-Local-User-Name", "ops", "= \"ops\""),
        ("Aruba", "Aruba-User-Vlan", "7", "= 7"),
        ("Aruba", "Aruba-MPSK-Passphrase", "ab", "= 0x6162"),
        ("PaloAlto", "PaloAlto-Admin-Role", "superuser", "= \"superuser\""),
        ("Arista", "Arista-User-Priv-Level", "15", "= 15"),
        ("MikroTik", "Mikrotik-Group", "full", "= \"full\""),
        ("HP", "HP-Privilege-Level", "3", "= 3"),
    ];
    for (vendor, attribute, value, _) in cases {
        let fields = json!({ "vendor": vendor, "attribute": attribute, "attr_val": value });
        server.create(&user_attributes, fields);
    }

    // Each group adds one attribute that may repeat, and two that clash with the user's own.
    for name in ["a", "b", "c"] {
        let group = server.create("usergroups/", json!({ "name": name, "users": [user] }));
        let objects = json!([
            { "vendor": "Fortinet", "attribute": "Fortinet-Group-Name", "attr_val": name },
            { "attribute": "Session-Timeout", "attr_val": 999 },
            { "attribute": "Tunnel-Private-Group-Id", "attr_val": 999 },
        ]);
        server
            .send_json("PUT", &format!("{group}radiusattributes/"), json!({ "objects": objects }))
            .expect_status(204);
    }

    let reply = login(&server, "ann", PASSWORD);
    for (_, attribute, _, line_end) in cases {
        let line = reply.lines().find(|line| line.trim().starts_with(attribute));
        assert!(line.is_some_and(|line| line.ends_with(line_end)), "{attribute} in {reply}");
    }
    assert_eq!(reply.matches("Fortinet-Group-Name").count(), 3);
    assert!(!reply.contains("= 999"), "the user's own Session-Timeout wins: {reply}");
    assert!(!reply.contains("\"999\""), "the user's own VLAN wins: {reply}");

    let listed = server.get(&user_attributes).to_string();
    assert!(!listed.contains("one block"), "the API hides a Tunnel-Password");
}

#[test]
#[ignore = "needs FreeRADIUS's dictionaries"]
fn every_dictionary_that_freeradius_ships_loads() {
    let server = TestServer::with_radius_client(
        "radius.dictionaries = [\"/usr/share/freeradius/dictionary\"]",
    );
    let user_attributes = format!("{}radiusattributes/", server.add_user("ann"));
    server.create(
        &user_attributes,
        json!({ "vendor": "Lucent", "attribute": "Lucent-Max-Shared-Users", "attr_val": 5 }),
    );
    server.create(&user_attributes, json!({ "attribute": "Tunnel-Type", "attr_val": "VLAN" }));

    // These are in the dictionaries, but belong to the protocol or to FreeRADIUS's internals.
    for attribute in ["User-Password", "Message-Authenticator", "State", "Auth-Type"] {
        server
            .send_json("POST", &user_attributes, json!({ "attribute": attribute, "attr_val": 1 }))
            .expect_bad_request(attribute);
    }

    let reply = login(&server, "ann", PASSWORD);
    assert!(reply.contains("Lucent-Max-Shared-Users = 5"), "{reply}");
    assert!(reply.contains("Tunnel-Type:0 = VLAN"), "{reply}");
}
