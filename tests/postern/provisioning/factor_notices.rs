//! Tests of the mail that tells a user that a second factor was added or removed.

use crate::cluster::three_nodes;
use crate::support::*;

fn start_with_inbox() -> (TestServer, MockMailAndSms) {
    let server = TestServer::with_radius_client("");
    let inbox = MockMailAndSms::start_for(&server);
    (server, inbox)
}

/// Creates a user whose address is their name at example.com, and returns their URI.
fn add_mail_user(server: &TestServer, name: &str) -> String {
    let email = format!("{name}@example.com");
    server.create("localusers/", json!({ "username": name, "password": PASSWORD, "email": email }))
}

fn add_hardware_token(server: &TestServer, serial: &str) -> String {
    server.create("fortitokens/", json!({ "serial": serial, "type": "ftk", "seed": OTP_SEED }))
}

/// Asserts that the next message goes to `name` at example.com, and lists exactly `changes`.
#[track_caller]
fn expect_notice(inbox: &MockMailAndSms, name: &str, changes: &[&str]) {
    let mail = inbox.next_message();
    assert_eq!(mail["to"], format!("{name}@example.com"), "{mail}");
    let lines = mail["text"].as_str().unwrap().lines().skip(2);
    let listed: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    assert_eq!(listed, changes);
}

/// Asserts that no mail is waiting, by causing a notice and finding that it is the next.
///
/// This cannot see a notice to a user who is sent codes, because that is held back and overtaken.
#[track_caller]
fn expect_no_mail(server: &TestServer, inbox: &MockMailAndSms) {
    let name = format!("witness{}", fastrand::u32(..));
    server.patch(&add_mail_user(server, &name), json!({ "fido": true }));
    expect_notice(inbox, &name, &["Security keys were turned on."]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn each_change_of_factor_is_one_mail() {
    let (server, inbox) = start_with_inbox();
    let ann = add_mail_user(&server, "ann");
    let token = add_hardware_token(&server, "T1");

    server.patch(&ann, json!({ "token_type": "sms", "mobile_number": "+44-7700900123" }));
    expect_notice(&inbox, "ann", &["One-time codes by SMS were added."]);
    server.patch(&ann, json!({ "mobile_number": "+44-7700900456" }));
    expect_notice(&inbox, "ann", &["One-time codes now go to another number."]);
    server.patch(&ann, json!({ "token_serial": "T1" }));
    let replaced = ["A hardware token was added.", "One-time codes by SMS were removed."];
    expect_notice(&inbox, "ann", &replaced);
    server.delete(&token);
    expect_notice(&inbox, "ann", &["A hardware token was removed."]);
    expect_no_mail(&server, &inbox);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_code_that_is_asked_for_at_once_arrives_before_the_notice() {
    let (server, inbox) = start_with_inbox();
    let ann = add_mail_user(&server, "ann");
    server.patch(&ann, json!({ "token_type": "email" }));
    server.send_json("POST", &format!("{ann}sendoobtoken/"), Value::Null).expect_status(200);
    assert!(inbox.next_message()["text"].as_str().unwrap().contains("code is"));
    expect_notice(&inbox, "ann", &["One-time codes by e-mail were added."]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_administrator_is_told_too() {
    let (server, inbox) = start_with_inbox();
    let admin = server.list_field("localapiadmin/", "resource_uri");
    let fields =
        json!({ "email": "root@example.com", "password": PASSWORD, "token_type": "email" });
    server.patch(admin[0].as_str().unwrap(), fields);
    expect_notice(&inbox, "root", &["One-time codes by e-mail were added."]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn the_old_address_is_told_when_the_change_replaces_it() {
    let (server, inbox) = start_with_inbox();
    let ann = add_mail_user(&server, "ann");
    server.patch(&ann, json!({ "email": "thief@example.com", "token_type": "ftm" }));
    assert_eq!(inbox.next_message()["to"], "thief@example.com");
    expect_notice(&inbox, "ann", &["An authenticator app was added."]);
    expect_no_mail(&server, &inbox);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_activation_mail_needs_no_notice_but_an_activation_sms_does() {
    let (server, inbox) = start_with_inbox();
    let ann = add_mail_user(&server, "ann");
    for change in [json!({ "token_type": "ftm" }), json!({ "reissue_token": true })] {
        server.patch(&ann, change);
        assert!(inbox.next_message()["text"].as_str().unwrap().contains("/activate/"));
        expect_no_mail(&server, &inbox);
    }

    let by_sms = json!({ "reissue_token": true, "ftm_act_method": "sms", "mobile_number": "+44-7700900123" });
    server.patch(&ann, by_sms);
    assert_eq!(inbox.next_message()["to"], "/sms");
    let replaced = ["An authenticator app was removed.", "An authenticator app was added."];
    expect_notice(&inbox, "ann", &replaced);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_activation_mail_stands_for_the_replaced_token_and_for_nothing_else() {
    let (server, inbox) = start_with_inbox();
    add_hardware_token(&server, "T1");
    let fields = json!({
        "username": "ann", "password": PASSWORD, "email": "ann@example.com", "fido": true,
        "token_serial": "T1",
    });
    let ann = server.create("localusers/", fields);
    server.patch(&ann, json!({ "token_type": "ftm" }));
    assert!(inbox.next_message()["text"].as_str().unwrap().contains("/activate/"));
    expect_no_mail(&server, &inbox);

    server.patch(&ann, json!({ "reissue_token": true, "fido": false }));
    assert!(inbox.next_message()["text"].as_str().unwrap().contains("/activate/"));
    expect_notice(&inbox, "ann", &["Security keys were turned off."]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn redirecting_the_pushes_of_a_user_with_a_second_factor_is_told_to_the_old_address() {
    let (server, inbox) = start_with_inbox();
    let ann = add_mail_user(&server, "anne");
    server.patch(&ann, json!({ "email": "ann@example.com", "push_topic": "first" }));
    expect_no_mail(&server, &inbox);

    add_hardware_token(&server, "T1");
    server.patch(&ann, json!({ "token_serial": "T1" }));
    expect_notice(&inbox, "ann", &["A hardware token was added."]);
    server.patch(&ann, json!({ "push_topic": "second" }));
    expect_notice(&inbox, "ann", &["The destination of your push notifications was changed."]);
    server.patch(&ann, json!({ "email": "thief@example.com", "push_topic": "second" }));
    expect_notice(&inbox, "ann", &["Your e-mail address was changed or removed."]);
    expect_no_mail(&server, &inbox);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn new_users_other_edits_refused_writes_and_restores_send_nothing() {
    let (server, inbox) = start_with_inbox();
    let fields = json!({
        "username": "ann", "password": PASSWORD, "email": "ann@example.com", "fido": true,
    });
    let ann = server.create("localusers/", fields);
    server.patch(&ann, json!({ "first_name": "Ann", "fido": true }));
    server
        .send_json("PATCH", &ann, json!({ "fido": false, "token_type": "sms" }))
        .expect_status(400);
    expect_no_mail(&server, &inbox);

    let backup = server.send_json("GET", "recovery/", Value::Null).expect_status(200).bytes;
    server.patch(&ann, json!({ "fido": false }));
    expect_notice(&inbox, "ann", &["Security keys were turned off."]);
    server.upload("recovery/", &[("file", &backup)]).expect_status(200);
    server.delete(&ann);
    expect_no_mail(&server, &inbox);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_import_is_told_and_its_preview_is_not() {
    let (server, inbox) = start_with_inbox();
    add_mail_user(&server, "ann");
    add_hardware_token(&server, "T1");
    let file: &[u8] = b"username,token_serial\nann,T1\n";

    server.upload("csv/localusers/", &[("csv", file), ("dry_run", b"true")]).expect_status(200);
    expect_no_mail(&server, &inbox);
    server.upload("csv/localusers/", &[("csv", file)]).expect_status(200);
    expect_notice(&inbox, "ann", &["A hardware token was added."]);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_notice_that_is_refused_is_an_event_and_the_change_stands() {
    let (server, _inbox) = start_with_inbox();
    let user = add_mail_user(&server, "refused");
    assert_eq!(server.patch(&user, json!({ "fido": true }))["fido"], true);

    let event = &server.next_events(1)[0];
    assert_eq!(event["reason"], "delivery_failed");
    assert_eq!(event["username"], "refused");
}

#[test]
#[ignore = "needs PostgreSQL and aiosmtpd"]
fn only_one_node_of_a_cluster_sends_the_notice() {
    let nodes = three_nodes();
    let inbox = MockMailAndSms::start_for(&nodes[0]);
    let ann = add_mail_user(&nodes[0], "ann");
    nodes[0].patch(&ann, json!({ "fido": true }));
    expect_notice(&inbox, "ann", &["Security keys were turned on."]);
    for node in &nodes {
        expect_no_mail(node, &inbox);
    }
}
