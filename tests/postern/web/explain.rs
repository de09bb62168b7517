//! An explanation says what the real login then does.

use crate::support::*;

#[test]
fn radius_logins_end_as_they_were_explained() {
    let server = TestServer::with_radius_client("");
    let staff = server
        .create("usergroups/", json!({ "name": "staff", "users": [server.add_user("plain")] }));
    for (owner, seconds) in [("localusers/2/", "60"), (&staff, "90")] {
        let attribute = json!({ "attribute": "Session-Timeout", "attr_val": seconds });
        server.create(&format!("{owner}radiusattributes/"), attribute);
    }
    server.create(
        &format!("{staff}radiusattributes/"),
        json!({ "attribute": "Filter-Id", "attr_val": "lan" }),
    );
    let only_wifi = json!([{ "attribute": "NAS-Identifier", "attr_val": "wifi" }]);
    server.create(
        "radiuspolicies/",
        json!({ "name": "wifi", "groups": [staff], "match_attributes": only_wifi }),
    );
    server.create("radiuspolicyclient/", json!({ "policy_name": "wifi", "client_name": "nas" }));
    server.patch(&server.add_user("held"), json!({ "is_locked": true }));
    server.patch(&server.add_user("off"), json!({ "active": false }));
    server.patch(&server.add_user("fido"), json!({ "fido": true }));
    server.add_token_user("coded", "hotp");
    server.add_token_user("stuck", "hotp");
    server.patch("fortitokens/2/", json!({ "locked": true }));

    let explain = |query: &str| server.get(&format!("explain/?client=nas&username={query}"));
    let coded = explain("coded");
    assert_eq!(coded["factors"], json!(["password", "token"]));
    assert_eq!(server.get(coded["user"].as_str().unwrap())["last_login"], Value::Null);
    let mut reasons = Vec::new();
    for (name, place) in [
        ("plain", "lan"),
        ("PLAIN@local", "wifi"),
        ("coded", "lan"),
        ("coded", "wifi"),
        ("held", "lan"),
        ("off", "lan"),
        ("fido", "lan"),
        ("stuck", "lan"),
        ("nobody", "lan"),
        ("admin", "lan"),
    ] {
        let told = explain(&format!("{name}&attribute=NAS-Identifier%3D{place}"));
        let password = format!("{PASSWORD}{}", if name == "coded" { HOTP_CODES[0] } else { "" });
        let nas = server.nas();
        nas.exchange(&nas.access_request(name, password, &[(32, place.as_bytes())]));
        let event = server.next_events(1).remove(0);
        for field in ["outcome", "reason", "policy"] {
            assert_eq!(told[field], event[field], "{name}: {told}");
        }
        reasons.push(told["reason"].as_str().unwrap().to_owned());
    }
    let wanted = "password password password_and_code group_not_allowed locked_by_admin disabled \
                  fido_only token_locked unknown_user unknown_user";
    assert_eq!(reasons.join(" "), wanted);
    assert_eq!(
        explain("plain")["reply_attributes"],
        json!([
            { "attribute": "Session-Timeout", "value": "60", "source": "user" },
            { "attribute": "Filter-Id", "value": "lan", "source": "group staff" },
        ])
    );
    assert_eq!(explain("plain&method=chap")["reason"], "password_not_reversible");
    let by_eap = ["plain&method=peap", "plain&method=eap_ttls", "plain&method=eap_tls"];
    assert_eq!(
        by_eap.map(|query| explain(query)["reason"].clone()),
        ["password_not_reversible", "password", "certificate_untrusted"]
    );
    let by_mail = json!({ "email": "a@example.com", "token_auth": true, "token_type": "email" });
    server.patch("localusers/2/", by_mail);
    assert_eq!(explain("plain")["reason"], "delivery_failed");
    assert_eq!(server.list_field("lockedusers/", "username"), json!(["held"]));
    let totals = server.get("statistics/")["readings"].as_array().unwrap().last().cloned().unwrap();
    assert_eq!([&totals["accepts"], &totals["rejects"]["unknown_user"]], [3, 2]);

    let long = "x".repeat(300);
    for (query, field) in [
        ("", "username"),
        (&long, "username"),
        ("a&method=x", "method"),
        ("a&attribute=x", "attribute"),
        ("a&command=x", "client"),
    ] {
        server
            .send_json("GET", &format!("explain/?client=nas&username={query}"), Value::Null)
            .expect_bad_request(field);
    }
    let (desk, _) = server.add_admin("desk", json!({ "profiles": ["Users and Devices"] }));
    desk.send_json("GET", "explain/?client=nas&username=plain", Value::Null).expect_status(403);
}

#[test]
fn tacacs_commands_end_as_the_command_line_explained_them() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let commands = json!([{ "action": "deny", "pattern": "show secrets" }, { "action": "permit", "pattern": "show .*" }]);
    server.add_tacacs_rule(
        "operators",
        &[&server.add_user("user1")],
        json!({ "privilege_level": 7, "commands": commands }),
    );
    server.add_user("user2");
    let explain = |words: &[&str]| {
        let mut command = std::process::Command::new(BINARY);
        command.arg("explain").args(words).current_dir(server.site.path(""));
        run_command(
            command.env("POSTERN_URL", &server.origin).env("POSTERN_CONFIG", "postern.toml"),
        )
    };
    for (name, line, status, reason) in [
        ("user1", "show version", 0, "authorized"),
        ("user1", "show secrets", 1, "command_denied"),
        ("user1", "reload", 1, "command_denied"),
        ("user2", "show version", 1, "no_rule"),
    ] {
        let (code, said) = explain(&[name, "switch", line, "--json"]);
        assert_eq!((code, &said.parse::<Value>().unwrap()["reason"]), (status, &json!(reason)));
        server.tacacs_client().authorize_command(name, line);
        server.expect_reasons(&[reason]);
    }
    let (_, said) = explain(&["user1", "switch", "show", "clock"]);
    assert!(said.contains("permitted_by  operators") && said.contains("priv-lvl = 7"), "{said}");
    assert_eq!(explain(&["user1", "missing"]).0, 2);
}
