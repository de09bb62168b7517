//! The endpoints behind a firewall's dashboard.

use super::*;

fn log_in(server: &ApiClient, name: &str, password: &str) -> (u16, Value) {
    let body = json!({ "grant_type": "password", "username": name, "password": password });
    post(server, "fabric/authenticate/", body)
}

#[test]
fn its_tokens_show_real_figures_and_open_nothing_else() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    server.add_user("ann");
    let (_, admin) = server.add_admin("firewall", json!({ "password": PASSWORD }));
    let (_, tokens) = log_in(&server, "firewall", PASSWORD);
    let (_, status) = get(&server, "fabric/device/status/", &tokens);
    assert_eq!(status["serial_number"], server.get("systeminfo/")["sn"]);
    let (_, widgets) = get(&server, "fabric/widget/", &tokens);
    assert_eq!(widgets["data"][2]["id"], "inventory");
    let inventory = "fabric/widget/inventory/?visualization_type=key-value-pair";
    server.add_user("bob");
    let (_, shown) = get(&server, inventory, &tokens);
    assert_eq!(shown["data"][0], json!({ "lang_key": "users", "value": "2" }));
    for path in ["localusers/", "oauth/userinfo/", "oauth/verify_token/"] {
        assert_eq!(get(&server, path, &tokens).0, 401, "{path}");
    }
    assert_eq!(get(&server, inventory, &app.tokens("ann")).0, 401);

    let again = json!({ "grant_type": "refresh_token", "refresh_token": tokens["refresh_token"] });
    let (_, fresh) = post(&server, "fabric/authenticate/", again);
    assert_eq!([&tokens, &fresh].map(|held| get(&server, inventory, held).0), [401, 200]);
    server.delete(&admin);
    assert_eq!(get(&server, inventory, &fresh).0, 401);
}

#[test]
fn only_an_administrator_with_no_second_factor_gets_in() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));
    for (name, more) in [
        ("token", json!({ "token_serial": "T" })),
        ("far", json!({ "trusted_hosts": ["192.0.2.1"] })),
        ("desk", json!({ "profiles": ["Users and Devices"] })),
    ] {
        server.add_admin(name, merged(json!({ "password": PASSWORD }), more));
    }
    for name in ["ann", "token", "far", "desk"] {
        assert_eq!(log_in(&server, name, PASSWORD).0, 401, "{name}");
    }
    assert_eq!(log_in(&server, "token", &format!("{PASSWORD}{}", HOTP_CODES[0])).0, 401);
    let reasons = ["unknown_user", "fabric_second_factor", "untrusted_host", "forbidden"];
    server.expect_reasons(&reasons);
}
