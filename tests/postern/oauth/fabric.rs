//! Tests of the Fabric endpoints, from which a firewall fills its dashboard.

use super::*;

const INVENTORY_WIDGET: &str = "fabric/widget/inventory/?visualization_type=key-value-pair";

fn fabric_login(server: &ApiClient, username: &str, password: &str) -> JsonResponse {
    let body = json!({ "grant_type": "password", "username": username, "password": password });
    post_anonymously(server, "fabric/authenticate/", body)
}

#[test]
fn its_tokens_show_real_figures_and_open_nothing_else() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    server.add_user("ann");
    let (_, admin_uri) = server.add_admin("firewall", json!({ "password": PASSWORD }));
    let tokens = fabric_login(&server, "firewall", PASSWORD).body;

    let device_status = get_with_token(&server, "fabric/device/status/", &tokens).body;
    assert_eq!(device_status["serial_number"], server.get("systeminfo/")["sn"]);
    let widgets = get_with_token(&server, "fabric/widget/", &tokens).body;
    assert_eq!(widgets["data"][2]["id"], "inventory");
    server.add_user("bob");
    let inventory = get_with_token(&server, INVENTORY_WIDGET, &tokens).body;
    assert_eq!(inventory["data"][0], json!({ "lang_key": "users", "value": "2" }));

    // A Fabric token works nowhere else, and an ordinary OAuth token does not work here.
    for path in ["localusers/", "oauth/userinfo/", "oauth/verify_token/"] {
        assert_eq!(get_with_token(&server, path, &tokens).status, 401, "{path}");
    }
    let inventory_status =
        |tokens: &Value| get_with_token(&server, INVENTORY_WIDGET, tokens).status;
    assert_eq!(inventory_status(&app.tokens("ann")), 401);

    let refresh =
        json!({ "grant_type": "refresh_token", "refresh_token": tokens["refresh_token"] });
    let new_tokens = post_anonymously(&server, "fabric/authenticate/", refresh).body;
    assert_eq!(inventory_status(&tokens), 401);
    assert_eq!(inventory_status(&new_tokens), 200);

    server.delete(&admin_uri);
    assert_eq!(inventory_status(&new_tokens), 401);
}

#[test]
fn only_an_administrator_with_no_second_factor_gets_in() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    server.create("fortitokens/", json!({ "serial": "T", "seed": OTP_SEED, "kind": "hotp" }));
    // Columns: an administrator's name, the field that should keep them out.
    for (name, fields) in [
        ("token", json!({ "token_serial": "T" })),
        ("far", json!({ "trusted_hosts": ["192.0.2.1"] })),
        ("desk", json!({ "profiles": ["Users and Devices"] })),
    ] {
        server.add_admin(name, merged(json!({ "password": PASSWORD }), fields));
    }

    for name in ["ann", "token", "far", "desk"] {
        assert_eq!(fabric_login(&server, name, PASSWORD).status, 401, "{name}");
    }
    assert_eq!(fabric_login(&server, "token", &password_with_hotp(0)).status, 401);
    server.expect_reasons(&["unknown_user", "fabric_second_factor", "untrusted_host", "forbidden"]);
}
