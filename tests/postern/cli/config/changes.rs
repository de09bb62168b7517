//! Tests of what a plan shows, and of what an apply then does.

use super::*;

#[test]
fn a_file_sets_up_a_site_that_answers_both_protocols() {
    let server = small_site();
    server.add_user("guest");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    assert_eq!(server.nas().login("guest", PASSWORD), "reject");
    assert_eq!(server.tacacs_client().authorize_command("ann", "show clock"), "add");
    assert_eq!(server.tacacs_client().authorize_command("ann", "reload"), "fail");
}

#[test]
fn applying_twice_writes_nothing_the_second_time() {
    let server = small_site();
    let events = change_events(&server);
    assert!(apply(&server, SMALL_SITE).contains("There are no changes."));
    assert_eq!(change_events(&server), events);
}

#[test]
fn each_changed_record_has_an_event() {
    let server = small_site();
    apply(&server, &edited(SMALL_SITE, "vlan = 20", "vlan = 30"));
    let events = change_events(&server).to_string();
    assert!(events.contains("create RADIUS client 1 (wifi): address, secret"), "{events}");
    assert!(events.contains("(staff): vlan"), "{events}");
}

#[test]
fn a_plan_shows_each_field_and_who_loses_access_and_changes_nothing() {
    let server = small_site();
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.next_events(1);
    let before = export(&server);
    let text = edited(SMALL_SITE, "clients = [\"wifi\"]", "clients = []");
    let output = stdout_of(config(&server, "plan", &text));
    assert!(output.contains("~ update radiuspolicies \"wifi\""), "{output}");
    assert!(output.contains("clients: [\"wifi\"] -> []"), "{output}");
    assert!(output.contains("\"wifi\" is in no policy"), "{output}");
    assert!(output.contains("ann"), "{output}");
    assert_eq!(export(&server), before);
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_field_that_is_left_out_returns_to_its_default_and_members_stay() {
    let server = small_site();
    apply(&server, &edited(SMALL_SITE, "vlan = 20\n", ""));
    let group = server.get("usergroups/1/");
    assert_eq!(group["vlan"], Value::Null);
    assert_eq!(group["users"].as_array().unwrap().len(), 1);
}

#[test]
fn an_empty_list_of_groups_admits_nobody() {
    let server = small_site();
    apply(&server, &edited(SMALL_SITE, "groups = [\"staff\"]", "groups = []"));
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
}

#[test]
fn a_renamed_group_keeps_its_members() {
    let server = small_site();
    let text = edited(SMALL_SITE, "\"staff\"", "\"people\"");
    let text = edited(&text, "vlan = 20", "vlan = 20\nrenamed_from = \"staff\"");
    apply(&server, &text);
    assert_eq!(server.list_field("usergroups/", "name"), json!(["people"]));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    assert_eq!(plan_as_json(&server, &text)["changes"], json!([]));
}

#[test]
fn two_clients_can_swap_their_addresses() {
    let clients = |first: &str, second: &str| {
        let client = |name: &str, address: &str| {
            format!(
                "[[radiusclients]]\nname = '{name}'\naddress = '{address}'\n\
                secret = {{ env = '{SECRET_VARIABLE}' }}\n"
            )
        };
        client("a", first) + &client("b", second)
    };
    let server = TestSite::new("").start();
    apply(&server, &clients("127.0.0.2", "127.0.0.3"));
    apply(&server, &clients("127.0.0.3", "127.0.0.2"));
    assert_eq!(server.list_field("radiusclients/", "address"), json!(["127.0.0.3", "127.0.0.2"]));
    config(&server, "apply --yes", &clients("127.0.0.4", "127.0.0.4"))
        .expect_error("already has this address");
}

#[test]
fn an_order_that_the_server_will_not_follow_is_pointed_out() {
    let server = small_site();
    let elsewhere = "[[radiuspolicies]]\nname = 'new'\n";
    assert_eq!(plan_as_json(&server, &format!("{elsewhere}{SMALL_SITE}"))["warnings"], json!([]));

    let rival = format!("{elsewhere}clients = ['wifi']\n");
    let rival_first = format!("{rival}{SMALL_SITE}");
    config(&server, "plan", &rival_first).expect_error("Give them different priorities");
    apply(&server, &format!("{SMALL_SITE}{rival}"));
    let warnings = plan_as_json(&server, &rival_first)["warnings"].to_string();
    assert!(warnings.contains("That order has no effect"), "{warnings}");
}

#[test]
fn a_rename_of_nothing_gets_a_warning() {
    let server = small_site();
    let plan = plan_as_json(&server, "[[usergroups]]\nname = 'people'\nrenamed_from = 'stuff'");
    assert!(plan["warnings"].to_string().contains("to rename"), "{plan}");
}

#[test]
fn an_apply_is_refused_if_the_configuration_has_changed_since_the_plan() {
    let server = small_site();
    let text = edited(SMALL_SITE, "vlan = 20", "vlan = 30");
    plan_as_json(&server, &text);
    server.patch("radiusclients/1/", json!({ "disconnect": true }));
    config(&server, "apply --yes", &text).expect_error("has changed since the plan");
    assert_eq!(server.get("usergroups/1/")["vlan"], "20");

    plan_as_json(&server, &text);
    // Users are not part of the configuration.
    server.add_user("bob");
    apply(&server, &text);
    assert_eq!(server.get("usergroups/1/")["vlan"], "30");
}

#[test]
fn a_plan_id_outlasts_a_restart_and_fits_only_its_own_changes() {
    let server = small_site();
    let text = edited(SMALL_SITE, "vlan = 20", "vlan = 30");
    let plan = plan_as_json(&server, &text);
    let command = format!("apply --yes --plan-id {}", plan["plan_id"].as_str().unwrap());
    let server = server.terminate().start();

    let other_text = edited(SMALL_SITE, "vlan = 20", "vlan = 40");
    config(&server, &command, &other_text).expect_error("since the plan");
    config(&server, &format!("{command} --delete"), &text).expect_error("since the plan");
    stdout_of(config(&server, &command, &text));
    assert_eq!(server.get("usergroups/1/")["vlan"], "30");
}

#[test]
fn without_a_terminal_an_apply_needs_yes() {
    let server = TestSite::new("").start();
    config(&server, "apply", SMALL_SITE).expect_error("give --yes");
    assert_eq!(server.list_field("usergroups/", "name"), json!([]));
}

#[test]
fn a_read_only_administrator_can_plan_but_not_apply() {
    let server = small_site();
    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    let text = reader.send_json("GET", "config/export/", Value::Null).expect_status(200).text;
    assert!(!text.contains("[snmpgeneral]"), "{text}");

    let body = json!({ "file": edited(&text, "vlan = \"20\"", "vlan = \"30\"") });
    let plan = reader.send_json("POST", "config/plan/", body.clone()).expect_status(200).json();
    assert_eq!(plan["changes"][0]["fields"][0]["after"], "30");
    let refusal = reader.send_json("POST", "config/apply/", body).expect_status(403);
    assert!(refusal.text.contains("change_usergroups"), "{}", refusal.text);
    assert_eq!(server.get("usergroups/1/")["vlan"], "20");
}
