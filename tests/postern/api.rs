//! What every resource shares: credentials, routing, paging, filters, formats and errors.

use crate::support::*;

const ANONYMOUS: &[(&str, &str)] = &[("Authorization", "")];

#[test]
fn every_route_but_a_few_needs_credentials() {
    let server = TestSite::new("").start();
    let document = server.get("openapi.json");
    let mut paths = document["paths"].as_object().unwrap().clone();
    for public in ["pushauthresp", "pushpoll"] {
        paths.remove(&format!("/api/v1/{public}/")).unwrap();
    }
    let wrong = [
        String::new(),
        "Bearer wrong".into(),
        ApiClient::basic_auth_header("admin", "wrong"),
        ApiClient::basic_auth_header("admin", ""),
        ApiClient::basic_auth_header("root", &server.key),
    ];
    for path in
        paths.keys().map(String::as_str).chain(["/api/v1/openapi.json", "/api/v1/auth/schema/"])
    {
        let path = path.replace("{id}", "1").replace("{parent}", "1");
        let methods = ["GET", "POST", "PUT", "PATCH", "DELETE"].into_iter();
        for (method, credentials) in
            methods.flat_map(|method| wrong.iter().map(move |one| (method, one)))
        {
            let refused = server.send_raw(method, &path, &[("Authorization", credentials)], b"");
            if refused.status != 429 || credentials.is_empty() {
                assert_eq!(
                    refused.expect_status(401).headers["www-authenticate"],
                    "Basic realm=\"Postern\""
                );
            }
        }
    }
    for path in ["/healthz", "/readyz"] {
        server.send_raw("GET", path, ANONYMOUS, b"").expect_status(200);
    }
    let index = server.send_raw("GET", "/api/v1/", ANONYMOUS, b"").expect_status(200).json();
    assert!(index.as_object().unwrap().len() >= 11);
    for entry in index.as_object().unwrap().values() {
        assert!(document["paths"].get(entry["list_endpoint"].as_str().unwrap()).is_some());
        assert!(server.get(entry["schema"].as_str().unwrap())["fields"].is_object());
    }
    let schema = server.get("localusers/schema/");
    assert_eq!(schema["fields"]["user_groups"]["related_type"], "to_many");
    assert_eq!(schema["filtering"]["token_serial"], json!(["exact", "iexact"]));
    server
        .send_raw("POST", "usergroups/", &[("Origin", "https://other.example")], br#"{"name":"a"}"#)
        .expect_status(403);
}

#[test]
fn routing_is_lenient_and_errors_have_their_shapes() {
    let server = TestSite::new("").start();
    server.create("usergroups", json!({ "name": "a" }));
    for path in ["/api/v1/usergroups/1", "//api/v1//usergroups//1//"] {
        assert_eq!(server.get(path)["resource_uri"], "/api/v1/usergroups/1/");
    }
    for path in ["usergroups/2/", "usergroups/x/", "usergroups/99999999999/", "nothing/"] {
        assert_eq!(server.send_json("GET", path, Value::Null).expect_status(404).text, "");
    }
    assert_eq!(
        server.send_json("PUT", "localusers/2/", json!({})).expect_status(405).headers["allow"],
        "GET, PATCH, DELETE"
    );
    let set = server.get("usergroups/set/1;2/");
    assert_eq!((&set["objects"][0]["name"], &set["not_found"]), (&json!("a"), &json!(["2"])));
    server
        .send_raw(
            "POST",
            "usergroups/1/",
            &[("X-HTTP-Method-Override", "PATCH")],
            br#"{"name":"b"}"#,
        )
        .expect_status(202);
    let change = eventually("the change", || server.read_log("changes").into_iter().nth(1));
    assert_eq!(
        (&change["client"], &change["detail"]),
        (&json!("admin"), &json!("PATCH /api/v1/usergroups/1/ 202 user group 1 (b): name"))
    );
}

#[test]
fn lists_filter_order_and_page() {
    let server = TestSite::new("").start();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    for n in 1..=25 {
        let city = if n % 5 == 0 { "Évian & Co" } else { "Leeds" };
        server.create("localusers/", json!({ "username": format!("u{n:02}"), "password": PASSWORD, "city": city, "custom1": n }));
    }
    let meta = json!({ "limit": 20, "offset": 0, "total_count": 25, "previous": null, "next": "/api/v1/localusers/?limit=20&offset=20" });
    assert_eq!(server.get("localusers/")["meta"], meta);
    for limit in [0, 1001] {
        assert_eq!(server.get(&format!("localusers/?limit={limit}"))["meta"]["limit"], 1000);
    }
    let (mut next, mut seen) = (
        json!("localusers/?city__icontains=%C3%A9vian+%26&order_by=-username&limit=2"),
        Vec::new(),
    );
    while let Some(page) = next.as_str() {
        seen.extend(server.list_field(page, "id").as_array().unwrap().clone());
        next = server.get(page)["meta"]["next"].take();
    }
    assert_eq!(seen, [26, 21, 16, 11, 6]);

    for (query, ids) in [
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
        assert_eq!(server.list_field(&format!("localusers/?{query}"), "id"), ids, "{query}");
    }
    for query in [
        "address=x",
        "password=x",
        "city__in=x",
        "active=perhaps",
        "id=x",
        "order_by=password",
        "limit=-1",
        "offset=x",
        "format=yaml",
    ] {
        assert!(
            server
                .send_json("GET", &format!("localusers/?{query}"), Value::Null)
                .expect_status(400)
                .json()["error"]
                .is_string()
        );
    }
}

#[test]
fn xml_goes_both_ways() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    let xml = [
        ("Content-Type", "application/xml"),
        ("Accept", "text/html,application/xml;q=0.9,*/*;q=0.8"),
    ];
    let body = format!(
        "<object><name>a &lt;b&gt;</name><users type=\"list\"><value>{user}</value></users></object>"
    );
    let created =
        server.send_raw("POST", "usergroups/", &xml, body.as_bytes()).expect_status(201).text;
    let object = "<object><id type=\"integer\">1</id><name>a &lt;b&gt;</name><password_policy>Default</password_policy>\
        <resource_uri>/api/v1/usergroups/1/</resource_uri><usage_profile type=\"null\"/><users type=\"list\"><value>/api/v1/localusers/2/</value></users></object>";
    assert_eq!(created, format!("<?xml version='1.0' encoding='utf-8'?>\n{object}"));
    let list = server.send_json("GET", "usergroups/?format=xml", Value::Null).text;
    assert!(
        list.contains("<response><meta type=\"hash\">")
            && list.contains("<next type=\"null\"/>")
            && list.contains(object)
    );
    server.send_raw("PUT", "usergroups/", &xml, list.as_bytes()).expect_status(204);
    assert_eq!(
        server.send_raw("GET", "usergroups/?format=json", &xml, b"").json()["objects"][0]["name"],
        "a <b>"
    );

    let (before, as_xml) = (server.get(&user), server.send_raw("GET", &user, &xml, b"").text);
    assert!(as_xml.contains("<active type=\"boolean\">True</active>"));
    server.send_raw("PATCH", &user, &xml, as_xml.as_bytes()).expect_status(202);
    assert_eq!(server.get(&user), before);
    server
        .send_raw("POST", "usergroups/", &xml, b"<object/>")
        .expect_bad_request("<usergroups type=\"hash\"><name type=\"list\">");
}

#[test]
fn bodies_decode_as_they_were_saved() {
    let server = TestSite::new("").start();
    let user = server.add_user("ann");
    let utf16: Vec<u8> =
        "\u{feff}{\"city\": \"é1\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let bodies: [(&str, &[u8]); 4] = [
        ("", "\u{feff}{\"city\": \"é0\"}".as_bytes()),
        ("application/json", &utf16),
        ("application/json; charset=ISO-8859-1", b"{\"city\": \"\xe92\"}"),
        ("text/xml", b"<?xml version='1.0' encoding='windows-1252'?><request><object><city>\xe93</city></object></request>"),
    ];
    for (index, (media, body)) in bodies.into_iter().enumerate() {
        assert_eq!(
            server
                .send_raw("PATCH", &user, &[("Content-Type", media)], body)
                .expect_status(202)
                .json()["city"],
            format!("é{index}")
        );
    }
    server
        .send_raw("PATCH", &user, &[], b"{\"city\": \"\xe9\"}")
        .expect_bad_request("not valid UTF-8");
    server.send_raw("PATCH", &user, &[("Content-Type", "image/png")], b"{}").expect_status(415);
}

#[test]
fn malformed_bodies_change_nothing() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let everything = || {
        ["localusers/", "usergroups/", "radiusclients/", "userlockoutpolicy/"]
            .map(|path| server.get(path))
    };
    let before = everything();
    let samples = [
        (
            "application/json",
            r#"{"name":"n","city":"c","users":["/api/v1/localusers/2/"],"inactivity_lockout":true}"#,
        ),
        (
            "application/xml",
            "<object><name>n</name><city>c</city><inactivity_lockout>True</inactivity_lockout></object>",
        ),
    ];
    let routes = [
        ("POST", "usergroups/"),
        ("PATCH", &user),
        ("PATCH", "radiusclients/1/"),
        ("PATCH", "userlockoutpolicy/"),
    ];
    for (media, sample) in samples {
        let cut = (0..sample.len()).map(|length| sample[..length].to_owned());
        let odd = ["[]", "7", "null", "\"text\"", "<!DOCTYPE o><object/>"].map(String::from);
        for (body, (method, path)) in
            cut.chain(odd).chain(["[".repeat(9999), "<a>".repeat(9999)]).zip(routes.iter().cycle())
        {
            server
                .send_raw(method, path, &[("Content-Type", media)], body.as_bytes())
                .expect_status(400);
        }
    }
    let huge = format!("{{\"name\":\"n\"{}}}", " ".repeat(8 << 20));
    server
        .send_raw("POST", "usergroups/", &[("Expect", "100-continue")], huge.as_bytes())
        .expect_status(413);
    assert_eq!(everything(), before);
}
