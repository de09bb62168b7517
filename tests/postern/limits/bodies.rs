//! The limits on JSON, XML, forms and queries.

use super::{MIB, MeasuredServer, numbered};
use crate::support::*;

const JSON: &[(&str, &str)] = &[("Content-Type", "application/json")];
const XML: &[(&str, &str)] = &[("Content-Type", "application/xml")];

/// Makes a body that has a given number of the things that one limit counts.
type MakeBody = fn(usize) -> String;

/// Returns a valid group with one further field, which the API ignores.
fn json_group(padding: &str) -> String {
    format!(r#"{{"name":"g","padding":{padding}}}"#)
}

fn xml_group(padding: &str) -> String {
    format!("<object><name>g</name>{padding}</object>")
}

fn assert_limits_are_exact(headers: &[(&str, &str)], cases: &[(usize, MakeBody)]) {
    for (limit, make_body) in cases {
        let server = MeasuredServer::start();
        let post =
            |count| server.send_raw("POST", "usergroups/", headers, make_body(count).as_bytes());
        post(*limit).expect_status(201);
        post(limit + 1).expect_bad_request(&format!("at most {limit} "));
        server.assert_grew_less_than(250);
    }
}

#[test]
fn json_is_read_up_to_each_limit() {
    assert_limits_are_exact(
        JSON,
        &[
            (1_250_000, |values| json_group(&format!("[{}0]", r#""a","#.repeat(values - 4)))),
            (60_000, |containers| {
                json_group(&format!("[{}0]", r#"{"a":1},"#.repeat(containers - 2)))
            }),
            (320_000, |fields| {
                json_group(&format!(
                    "{{{}}}",
                    numbered(fields - 2, ",", |n| format!(r#""{n}":"a""#))
                ))
            }),
            (32, |depth| json_group(&("[".repeat(depth - 1) + &"]".repeat(depth - 1)))),
        ],
    );
}

#[test]
fn xml_is_read_up_to_each_limit() {
    assert_limits_are_exact(
        XML,
        &[
            (500_000, |elements| xml_group(&numbered(elements - 2, "", |n| format!("<a{n}/>")))),
            (60_000, |containers| xml_group(&"<a><b/></a>".repeat(containers - 1))),
            (16, |depth| xml_group(&("<a>".repeat(depth - 1) + &"</a>".repeat(depth - 1)))),
        ],
    );
}

#[test]
fn a_million_small_objects_are_refused_before_they_are_built() {
    let server = MeasuredServer::start();
    let body = format!("[{}0]", r#"{"a":1},"#.repeat(1_030_000));
    for path in ["usergroups/", "csv/localusers/", "recovery/"] {
        server.send_raw("POST", path, JSON, body.as_bytes()).expect_bad_request("60000 objects");
    }
    server.assert_grew_less_than(120);
}

#[test]
fn a_group_may_list_250_000_members() {
    let server = MeasuredServer::start();
    let members = vec![server.add_user("alice"); 250_000];
    server.create("usergroups/", json!({ "name": "everyone", "users": members }));
    server.assert_grew_less_than(150);
}

#[test]
fn an_error_does_not_grow_with_the_value_that_it_quotes() {
    let server = MeasuredServer::start();
    let long_name = "x".repeat(2 * MIB);
    let xml = format!("<{long_name}></other>");
    let pskc =
        format!("<KeyContainer><KeyPackage><Key Id='{long_name}'/></KeyPackage></KeyContainer>");
    let filter = format!("usergroups/?{}=1", "x".repeat(30_000));
    for response in [
        server.send_raw("POST", "usergroups/", XML, xml.as_bytes()),
        server.upload("fortitokens/import/", &[("file", pskc.as_bytes())]),
        server.send_json("DELETE", &filter, Value::Null),
    ] {
        let length = response.expect_status(400).bytes.len();
        assert!(length < 5000, "{length}");
    }
}

#[test]
fn a_multipart_form_may_have_16_parts() {
    let server = MeasuredServer::start();
    let file = format!("serial,seed_base32\nT1,{OTP_SEED}\n");
    let padding = vec![b'x'; MIB];
    let mut parts = vec![("padding", padding.as_slice()); 15];
    parts.push(("file", file.as_bytes()));
    server.upload("fortitokens/import/", &parts).expect_status(201);
    parts.push(("padding", b""));
    server.upload("fortitokens/import/", &parts).expect_bad_request("at most 16 parts");
    server.assert_grew_less_than(200);
}

#[test]
fn an_oauth_request_is_read_up_to_each_limit() {
    let server = MeasuredServer::start();
    let cases: [(&str, usize, MakeBody); 2] = [
        ("application/x-www-form-urlencoded", 256, |count| {
            numbered(count, "&", |n| format!("p{n}=1"))
        }),
        ("application/json", 256, |count| format!(r#"{{"p":[{}0]}}"#, "{},".repeat(count - 2))),
    ];
    for (content_type, limit, make_body) in cases {
        let headers = [("Authorization", ""), ("Content-Type", content_type)];
        let post =
            |count| server.send_raw("POST", "oauth/token/", &headers, make_body(count).as_bytes());
        let at_limit = post(limit);
        assert!(!at_limit.text.contains("at most"), "{}", at_limit.text);
        post(limit + 1).expect_bad_request("at most 256");
    }
    server.assert_grew_less_than(50);
}

/// These formats have no limit on elements, since their bodies are too small to need one.
#[test]
fn small_bodies_full_of_elements_take_little_memory() {
    let server = MeasuredServer::start();
    server.patch("scepsettings/", json!({ "enabled": true }));
    let bearer = format!("Bearer {}", server.key);
    let page = [("Authorization", ""), ("Origin", server.origin.as_str())];
    let grpc = [("Authorization", bearer.as_str()), ("Content-Type", "application/grpc-web")];
    let file = [("Content-Type", "application/octet-stream")];
    // The server refuses a long body unread, so the client must ask before it sends one.
    let post = |path: &str, headers: &[(&str, &str)], body: &[u8]| {
        server.send_raw("POST", path, &[headers, &[("Expect", "100-continue")]].concat(), body)
    };

    let objects = json_group(&format!("[{}0]", r#"{"a":1},"#.repeat(4000)));
    let mut sign_in = objects.into_bytes();
    sign_in.resize(32 << 10, b' ');
    post("/console/sign-in", &page, &sign_in).expect_status(403);
    sign_in.push(b' ');
    post("/console/sign-in", &page, &sign_in).expect_bad_request("32 KiB");

    let mut nested_ber = [0x30, 0x80].repeat(16 << 10);
    post("/scep?operation=PKIOperation", &page, &nested_ber).expect_status(400);
    nested_ber.push(0);
    post("/scep?operation=PKIOperation", &page, &nested_ber).expect_status(400);

    // A frame of 4,091 bytes, each of which opens a protobuf group of an unknown field.
    let mut frame = [&[0, 0, 0, 0x0f, 0xfb][..], &[0x7b; 4091]].concat();
    let method = "/zitadel.management.v1.ManagementService/AddCustomLockoutPolicy";
    let at_limit = format!("{:?}", post(method, &grpc, &frame));
    assert!(at_limit.contains("recursion"), "{at_limit}");
    frame.push(0);
    let past_limit = format!("{:?}", post(method, &grpc, &frame));
    assert!(past_limit.contains("4096"), "{past_limit}");

    post("licensing/", &file, &[b'['; 64 << 10]).expect_status(400);
    post("licensing/", &file, &[b'['; (64 << 10) + 1]).expect_status(413);

    let query = format!("usergroups/?{}", "a&".repeat(30_000));
    server.send_json("GET", &query, Value::Null).expect_status(200);
    server.assert_grew_less_than(100);
}
