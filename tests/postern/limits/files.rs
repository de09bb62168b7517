//! The limits on CSV and PSKC files.

use super::{MIB, MeasuredServer, numbered};
use crate::support::*;

const USERS: &str = "csv/localusers/";
const TOKENS: &str = "fortitokens/import/";
const CSV: &[(&str, &str)] = &[("Content-Type", "text/csv")];
const PSKC: &[(&str, &str)] = &[("Content-Type", "application/pskc+xml")];

#[test]
fn a_row_of_60_mib_is_refused_unread() {
    // Columns: the endpoint, what comes before the row, what fills it, and the limit that it breaks.
    for (path, header, filler, limit) in [
        (USERS, "", ",", "16384 columns"),
        (USERS, "username;email\n", ";", "16384 columns"),
        (TOKENS, "serial,seed\n", ",", "16384 columns"),
        (USERS, "username,email\n\"", "x", "1048576 bytes"),
    ] {
        let server = MeasuredServer::start();
        let file = header.to_owned() + &filler.repeat(60 * MIB);
        server.send_raw("POST", path, CSV, file.as_bytes()).expect_bad_request(limit);
        server.assert_grew_less_than(400);
    }
}

#[test]
fn rows_may_be_as_wide_as_a_worksheet() {
    let server = MeasuredServer::start();
    let file = |columns: usize| {
        let padding = ",".repeat(columns - 2);
        let rows = numbered(1000, "\n", |n| format!("T{n},{OTP_SEED}{padding}"));
        format!("serial,seed_base32{padding}\n{rows}")
    };
    server.send_raw("POST", TOKENS, CSV, file(16_384).as_bytes()).expect_status(201);
    server
        .send_raw("POST", TOKENS, CSV, file(16_385).as_bytes())
        .expect_bad_request("16384 columns");
    server.assert_grew_less_than(200);
}

/// The users have no passwords, so the import fails early, after the whole file has been read.
#[test]
fn a_file_may_list_half_a_million_users() {
    let server = MeasuredServer::start();
    let file = |rows| format!("username\n{}", numbered(rows, "\n", |n| format!("u{n}")));
    let too_long = server.send_raw("POST", USERS, CSV, file(500_001).as_bytes());
    too_long.expect_bad_request("at most 500000 rows");

    let started = server.send_raw("POST", USERS, CSV, file(500_000).as_bytes()).expect_status(200);
    let task = server.get(&format!("{USERS}{}/", started.json()["task_id"].as_str().unwrap()));
    assert_eq!(task["total"], 500_000);
    server.assert_grew_less_than(700);
}

fn key_package(number: usize) -> String {
    format!(
        r#"
  <KeyPackage>
    <DeviceInfo>
      <Manufacturer>Example</Manufacturer>
      <SerialNo>T{number}</SerialNo>
    </DeviceInfo>
    <Key Id="{number}" Algorithm="urn:ietf:params:xml:ns:keyprov:pskc:totp">
      <Issuer>Example</Issuer>
      <AlgorithmParameters>
        <ResponseFormat Length="6" Encoding="DECIMAL"/>
      </AlgorithmParameters>
      <Data>
        <Secret>
          <PlainValue>MTIzNDU2Nzg5MDEyMzQ1Njc4OTA=</PlainValue>
        </Secret>
        <TimeInterval>
          <PlainValue>30</PlainValue>
        </TimeInterval>
      </Data>
    </Key>
  </KeyPackage>"#
    )
}

fn container(content: &str) -> Vec<u8> {
    format!("<KeyContainer>{content}</KeyContainer>").into()
}

/// The first serial number is taken, so the import stops after the whole file has been read.
#[test]
fn a_pskc_file_may_hold_100_000_tokens() {
    let server = MeasuredServer::start();
    server.send_raw("POST", TOKENS, PSKC, &container(&key_package(0))).expect_status(201);
    let file = container(&numbered(100_000, "", key_package));
    server.send_raw("POST", TOKENS, PSKC, &file).expect_bad_request("already exists");
    server.assert_grew_less_than(900);
}

#[test]
fn a_pskc_file_is_measured_before_its_tree_is_built() {
    let server = MeasuredServer::start();
    let attributes = |count, name: &str| numbered(count, " ", |n| format!("{name}{n}='u'"));
    let namespaces = attributes(17, "xmlns:n");
    for (content, limit) in [
        ("<a/>".repeat(6_000_000), "6000000 elements"),
        ("=".repeat(2_000_001), "2000000 attributes"),
        (format!("<a {}/>", attributes(33, "a")), "32 attributes"),
        (format!("<a {namespaces}><a {namespaces}/></a>"), "32 namespaces"),
        ("<a>".repeat(32), "32 levels"),
    ] {
        server.send_raw("POST", TOKENS, PSKC, &container(&content)).expect_bad_request(limit);
    }
    server.assert_grew_less_than(200);

    let at_limit = format!("<a {}/>{}", attributes(32, "xmlns:n"), key_package(0));
    server.send_raw("POST", TOKENS, PSKC, &container(&at_limit)).expect_status(201);
}
