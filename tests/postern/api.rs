//! Tests of what all REST resources share: credentials, routing, paging, filters, formats and
//! errors.
//!
//! The built-in administrator has id 1, so the first user that a test creates has id 2.

use crate::support::*;

const ANONYMOUS: &[(&str, &str)] = &[("Authorization", "")];

#[test]
fn every_route_but_a_few_needs_credentials() {
    let server = TestSite::new("").start();
    let openapi = server.get("openapi.json");
    let mut protected = openapi["paths"].as_object().unwrap().clone();
    for public in ["pushauthresp", "pushpoll"] {
        protected.remove(&format!("/api/v1/{public}/")).unwrap();
    }
    let undocumented = ["/api/v1/openapi.json", "/api/v1/auth/schema/"];
    for template in protected.keys().map(String::as_str).chain(undocumented) {
        let path = template.replace("{id}", "1").replace("{parent}", "1");
        for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
            expect_credentials_required(&server, method, &path);
        }
    }

    // The health probes and the index of resources are public.
    for path in ["/healthz", "/readyz"] {
        server.send_raw("GET", path, ANONYMOUS, b"").expect_status(200);
    }
    let index = server.send_raw("GET", "/api/v1/", ANONYMOUS, b"").expect_status(200).json();
    let resources = index.as_object().unwrap();
    assert!(resources.len() >= 11);
    for resource in resources.values() {
        let list_path = resource["list_endpoint"].as_str().unwrap();
        assert!(openapi["paths"].get(list_path).is_some(), "{list_path}");
        let schema = server.get(resource["schema"].as_str().unwrap());
        assert!(schema["fields"].is_object(), "{list_path}");
    }
    let schema = server.get("localusers/schema/");
    assert_eq!(schema["fields"]["user_groups"]["related_type"], "to_many");
    assert_eq!(schema["filtering"]["token_serial"], json!(["exact", "iexact"]));

    // A write from another site's page is refused even with the right credentials.
    let cross_origin = [("Origin", "https://other.example")];
    server.send_raw("POST", "usergroups/", &cross_origin, br#"{"name":"a"}"#).expect_status(403);
}

/// Asserts that a route refuses missing credentials and several kinds of wrong ones.
fn expect_credentials_required(server: &TestServer, method: &str, path: &str) {
    let bad_credentials = [
        String::new(),
        "Bearer wrong".into(),
        ApiClient::basic_auth_header("admin", "wrong"),
        ApiClient::basic_auth_header("admin", ""),
        ApiClient::basic_auth_header("root", &server.key),
    ];
    for credentials in &bad_credentials {
        let response = server.send_raw(method, path, &[("Authorization", credentials)], b"");
        // Repeated wrong credentials are throttled. A request with none never is.
        if response.status == 429 && !credentials.is_empty() {
            continue;
        }
        let response = response.expect_status(401);
        assert_eq!(response.headers["www-authenticate"], "Basic realm=\"Postern\"");
    }
}

#[test]
fn routing_is_lenient_and_errors_have_their_shapes() {
    let server = TestSite::new("").start();
    server.create("usergroups", json!({ "name": "a" }));

    // Missing and doubled slashes do not matter.
    for path in ["/api/v1/usergroups/1", "//api/v1//usergroups//1//"] {
        assert_eq!(server.get(path)["resource_uri"], "/api/v1/usergroups/1/");
    }
    for path in ["usergroups/2/", "usergroups/x/", "usergroups/99999999999/", "nothing/"] {
        assert_eq!(server.send_json("GET", path, Value::Null).expect_status(404).text, "");
    }
    let not_allowed = server.send_json("PUT", "localusers/2/", json!({})).expect_status(405);
    assert_eq!(not_allowed.headers["allow"], "GET, PATCH, DELETE");

    let set = server.get("usergroups/set/1;2/");
    assert_eq!(set["objects"][0]["name"], "a");
    assert_eq!(set["not_found"], json!(["2"]));

    // A POST that overrides its method is handled and logged as that method.
    let as_patch = [("X-HTTP-Method-Override", "PATCH")];
    server.send_raw("POST", "usergroups/1/", &as_patch, br#"{"name":"b"}"#).expect_status(202);
    let change = eventually("the change", || server.read_log("changes").into_iter().nth(1));
    assert_eq!(change["client"], "admin");
    assert_eq!(change["detail"], "PATCH /api/v1/usergroups/1/ 202 user group 1 (b): name");
}

#[test]
fn lists_filter_order_and_page() {
    let server = TestSite::new("").start();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    for number in 1..=25 {
        let city = if number % 5 == 0 { "Évian & Co" } else { "Leeds" };
        let user = json!({
            "username": format!("u{number:02}"),
            "password": PASSWORD,
            "city": city,
            "custom1": number,
        });
        server.create("localusers/", user);
    }

    let first_page_meta = json!({
        "limit": 20,
        "offset": 0,
        "total_count": 25,
        "previous": null,
        "next": "/api/v1/localusers/?limit=20&offset=20",
    });
    assert_eq!(server.get("localusers/")["meta"], first_page_meta);
    for limit in [0, 1001] {
        assert_eq!(server.get(&format!("localusers/?limit={limit}"))["meta"]["limit"], 1000);
    }

    // The link to the next page keeps the filter, correctly escaped, and the order.
    let mut next = json!("localusers/?city__icontains=%C3%A9vian+%26&order_by=-username&limit=2");
    let mut listed_ids = Vec::new();
    while let Some(path) = next.as_str() {
        listed_ids.extend(server.list_field(path, "id").as_array().unwrap().clone());
        next = server.get(path)["meta"]["next"].take();
    }
    assert_eq!(listed_ids, [26, 21, 16, 11, 6]);

    for (query, expected_ids) in [
        ("username=u07&unknown=1", json!([8])),
        ("username=U07", json!([])),
        ("username__iexact=U07", json!([8])),
        ("username__in=u03,u01&username__in=u02", json!([2, 3, 4])),
        ("username__contains=5&city=Leeds", json!([])),
        ("id__in=9,4&active=True", json!([4, 9])),
        ("custom1=12", json!([13])),
        ("order_by=-city&order_by=-id&limit=2&offset=4", json!([6, 25])),
        ("offset=99", json!([])),
    ] {
        let ids = server.list_field(&format!("localusers/?{query}"), "id");
        assert_eq!(ids, expected_ids, "{query}");
    }

    let invalid_queries = [
        "address=x",
        "password=x",
        "city__in=x",
        "active=perhaps",
        "id=x",
        "order_by=password",
        "limit=-1",
        "offset=x",
        "format=yaml",
    ];
    for query in invalid_queries {
        let response = server.send_json("GET", &format!("localusers/?{query}"), Value::Null);
        assert!(response.expect_status(400).json()["error"].is_string(), "{query}");
    }
}

#[test]
fn xml_goes_both_ways() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    let xml_headers = [
        ("Content-Type", "application/xml"),
        ("Accept", "text/html,application/xml;q=0.9,*/*;q=0.8"),
    ];
    let send_xml = |method: &str, path: &str, body: &str| {
        server.send_raw(method, path, &xml_headers, body.as_bytes())
    };

    let new_group = format!(
        "<object>\
            <name>a &lt;b&gt;</name>\
            <users type=\"list\"><value>{user}</value></users>\
        </object>"
    );
    let stored_group = "<object>\
            <id type=\"integer\">1</id>\
            <name>a &lt;b&gt;</name>\
            <password_policy>Default</password_policy>\
            <resource_uri>/api/v1/usergroups/1/</resource_uri>\
            <usage_profile type=\"null\"/>\
            <users type=\"list\"><value>/api/v1/localusers/2/</value></users>\
            <vlan type=\"null\"/>\
        </object>";
    let created = send_xml("POST", "usergroups/", &new_group).expect_status(201).text;
    assert_eq!(created, format!("<?xml version='1.0' encoding='utf-8'?>\n{stored_group}"));

    // A list that was read as XML can be sent back unchanged.
    let list = server.send_json("GET", "usergroups/?format=xml", Value::Null).text;
    assert!(list.contains("<response><meta type=\"hash\">"), "{list}");
    assert!(list.contains("<next type=\"null\"/>"), "{list}");
    assert!(list.contains(stored_group), "{list}");
    send_xml("PUT", "usergroups/", &list).expect_status(204);

    // The `format` parameter wins over the Accept header.
    let groups = send_xml("GET", "usergroups/?format=json", "").json();
    assert_eq!(groups["objects"][0]["name"], "a <b>");

    // A single record can be sent back unchanged too.
    let user_before = server.get(&user);
    let user_xml = send_xml("GET", &user, "").text;
    assert!(user_xml.contains("<active type=\"boolean\">True</active>"));
    send_xml("PATCH", &user, &user_xml).expect_status(202);
    assert_eq!(server.get(&user), user_before);

    send_xml("POST", "usergroups/", "<object/>")
        .expect_bad_request("<usergroups type=\"hash\"><name type=\"list\">");
}

/// A body's encoding comes from its byte order mark, its `charset` or its XML declaration.
#[test]
fn bodies_decode_as_they_were_saved() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    let patch = |content_type: &str, body: &[u8]| {
        server.send_raw("PATCH", &user, &[("Content-Type", content_type)], body)
    };

    let utf8_with_bom = "\u{feff}{\"city\": \"é0\"}".as_bytes();
    let utf16_with_bom: Vec<u8> =
        "\u{feff}{\"city\": \"é1\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = b"{\"city\": \"\xe92\"}";
    let windows_1252 = b"<?xml version='1.0' encoding='windows-1252'?>\
        <request><object><city>\xe93</city></object></request>";
    for (content_type, body, expected_city) in [
        ("", utf8_with_bom, "é0"),
        ("application/json", &utf16_with_bom, "é1"),
        ("application/json; charset=ISO-8859-1", latin1, "é2"),
        ("text/xml", windows_1252, "é3"),
    ] {
        assert_eq!(patch(content_type, body).expect_status(202).json()["city"], expected_city);
    }

    patch("", b"{\"city\": \"\xe9\"}").expect_bad_request("not valid UTF-8");
    patch("image/png", b"{}").expect_status(415);
}

#[test]
fn malformed_bodies_change_nothing() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let read_everything = || {
        ["localusers/", "usergroups/", "radiusclients/", "userlockoutpolicy/"]
            .map(|path| server.get(path))
    };
    let before = read_everything();

    let valid_json =
        r#"{"name":"n","city":"c","users":["/api/v1/localusers/2/"],"inactivity_lockout":true}"#;
    let valid_xml = "<object>\
            <name>n</name>\
            <city>c</city>\
            <inactivity_lockout>True</inactivity_lockout>\
        </object>";
    let routes = [
        ("POST", "usergroups/"),
        ("PATCH", &user),
        ("PATCH", "radiusclients/1/"),
        ("PATCH", "userlockoutpolicy/"),
    ];
    for (content_type, valid) in [("application/json", valid_json), ("application/xml", valid_xml)]
    {
        // The routes take turns to receive the bodies.
        for (body, (method, path)) in malformed_bodies(valid).iter().zip(routes.iter().cycle()) {
            server
                .send_raw(method, path, &[("Content-Type", content_type)], body.as_bytes())
                .expect_status(400);
        }
    }

    let too_large = format!("{{\"name\":\"n\"{}}}", " ".repeat(8 << 20));
    server
        .send_raw("POST", "usergroups/", &[("Expect", "100-continue")], too_large.as_bytes())
        .expect_status(413);
    assert_eq!(read_everything(), before);
}

/// Returns every truncation of a valid body, some documents of the wrong shape, and two that are
/// nested very deeply.
fn malformed_bodies(valid: &str) -> Vec<String> {
    let mut bodies: Vec<String> = (0..valid.len()).map(|length| valid[..length].into()).collect();
    bodies.extend(["[]", "7", "null", "\"text\"", "<!DOCTYPE o><object/>"].map(String::from));
    bodies.push("[".repeat(9999));
    bodies.push("<a>".repeat(9999));
    bodies
}
