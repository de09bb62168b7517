//! Soft tokens and their links, and hardware tokens from files.

use crate::support::*;

/// Presses the page's button, and returns the seed if it is shown.
fn redeem(server: &ApiClient, url: &str) -> Option<String> {
    let path = &url[url.find("/activate/").unwrap()..];
    let page = server.send_raw("POST", path, &[("Authorization", "")], b"").text;
    Some(page.split_once("?secret=")?.1[..32].into())
}

fn add_user(server: &TestServer, query: &str, more: Value) -> Value {
    let mut user =
        json!({ "username": "ann", "password": PASSWORD, "token_auth": true, "token_type": "ftm" });
    user.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    server.send_json("POST", &format!("localusers/{query}"), user).expect_status(201).json()
}

#[test]
#[ignore = "needs aiosmtpd and oathtool"]
fn a_mailed_link_shows_the_seed_once_and_only_on_request() {
    let server = TestServer::with_radius_client("");
    let office = MockMailAndSms::start_for(&server);
    server
        .send_json("PUT", "system/external_ip_fqdn/", json!({ "value": "aaa.example.com:8443" }))
        .expect_status(204);
    let user = add_user(&server, "", json!({ "email": "ann@example.com" }));
    let (url, uri) = (office.next_word_after("h:"), user["resource_uri"].as_str().unwrap());
    assert_eq!(
        url,
        format!(
            "https://aaa.example.com:8443/activate/{}",
            user["activation_code"].as_str().unwrap()
        )
    );
    assert!(server.get(uri).get("activation_code").is_none());
    let preview =
        server.send_raw("GET", &url[28..], &[("Authorization", "")], b"").expect_status(200);
    assert!(preview.text.contains("<form") && !preview.text.contains("otpauth"));
    assert_eq!(server.list_field("fortitokens/", "status"), json!(["pending"]));

    let api = &server.api;
    let seeds: Vec<_> = in_parallel(8, |_| redeem(api, &url)).into_iter().flatten().collect();
    assert_eq!(seeds.len(), 1);
    let login = |seed: &str| {
        server.nas().login("ann", format!("{PASSWORD}{}", oathtool(&["--totp", "-b", seed])))
    };
    assert_eq!(
        (login(&seeds[0]), server.list_field("fortitokens/", "status")),
        ("accept", json!(["assigned"]))
    );

    server.patch(uri, json!({ "reissue_token": true }));
    let second = redeem(&server, &office.next_word_after("h:")).unwrap();
    assert_eq!([login(&seeds[0]), login(&second)], ["reject", "accept"]);
    server.patch(uri, json!({ "token_auth": false }));
    let again = server.patch(uri, json!({ "token_type": "ftm" }));
    assert_eq!(again["token_serial"], user["token_serial"]);
    assert_ne!(redeem(&server, again["activation_url"].as_str().unwrap()).unwrap(), second);
}

#[test]
#[ignore = "needs faketime"]
fn a_link_that_goes_unused_disables_its_user() {
    let server = TestSite::new("").start();
    server.patch("fortitokenmobileprovisioning/", json!({ "act_timeout": 2 }));
    let user = add_user(&server, "", json!({}));
    let (uri, server) =
        (user["resource_uri"].as_str().unwrap(), server.restart_with_clock_offset("+1h"));
    assert_eq!(server.get(uri)["active"], true);
    let server = server.restart_with_clock_offset("+3h");
    assert_eq!(server.get(uri)["reason"], 5);
    assert_eq!(redeem(&server, user["activation_url"].as_str().unwrap()), None);
    let again = server.patch(uri, json!({ "active": true }));
    assert!(
        again["active"] == true
            && redeem(&server, again["activation_url"].as_str().unwrap()).is_some()
    );
}

#[test]
#[ignore = "needs python-pskc and oathtool"]
fn a_returned_seed_opens_with_the_passphrase() {
    let server = TestSite::new("").start();
    let refused = json!({ "username": "ann", "password": PASSWORD, "token_type": "ftm" });
    server
        .send_json("POST", "localusers/?returnseed=1", refused)
        .expect_bad_request("seed_passphrase");
    server.patch("fortitokenmobileprovisioning/", json!({ "seed_passphrase": "open sesame" }));
    server
        .send_json("POST", "fortitokenmobileprovisioning/", json!({ "token_size": 8 }))
        .expect_status(201);
    let (user, file) =
        (add_user(&server, "?returnseed=1", json!({})), server.site.path("seed.xml"));
    std::fs::write(&file, user["seed"].as_str().unwrap()).unwrap();
    let (_, output) =
        run_command(python_script("seeds.py").arg("read").arg(&file).arg("open sesame"));
    let [serial, seed, "8", "60"] = output.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("{output}")
    };
    assert_eq!(user["token_serial"], serial);
    let code = oathtool(&["--totp", "-d8", "-s60", seed]);
    assert_eq!(server.post_auth(json!({ "username": "ann", "token_code": code })), "200");
}

#[test]
fn a_batch_is_added_once_and_counted() {
    let server = TestSite::new("").start();
    for expected in ["imported 10 ", "imported 0 "] {
        let added =
            server.send_json("POST", "fortitokenmobilelicenses/", json!({ "license": "L-1" }));
        assert!(added.expect_status(201).text.contains(expected));
    }
    add_user(&server, "", json!({}));
    assert_eq!(
        server.get("fortitokenmobilelicenses/"),
        json!({ "total_ftm": 10, "used_ftm": 1, "available_ftm": 9 })
    );
    assert_eq!(server.get("fortitokens/?license=L-1")["meta"]["total_count"], 10);
}

fn first_code(server: &TestServer, serial: &str, code: &str) -> String {
    server.create(
        "localusers/",
        json!({ "username": serial, "ftk_only": true, "token_serial": serial }),
    );
    server.post_auth(json!({ "username": serial, "token_code": code }))
}

#[test]
#[ignore = "needs python-pskc and oathtool"]
fn pskc_imports_in_clear_and_encrypted() {
    let server = TestSite::new("").start();
    for (how, right, wrong) in [
        ("plain", "", ""),
        ("passphrase", "open sesame", "wrong"),
        ("key", "000102030405060708090A0B0C0D0E0F", "100102030405060708090A0B0C0D0E0F"),
    ] {
        let path = server.site.path("seeds.xml");
        assert_eq!(
            run_command(python_script("seeds.py").arg("write").arg(&path).arg(how)),
            (0, String::new())
        );
        let file = std::fs::read(path).unwrap();
        let import = |secret: &str| {
            server.upload("fortitokens/import/", &[("file", &file), (how, secret.as_bytes())])
        };
        if how != "plain" {
            import("").expect_bad_request("encrypted");
            import(wrong).expect_bad_request("is wrong");
        }
        assert_eq!(import(right).expect_status(201).json()["imported"], 2);
        import(right).expect_bad_request("already exists");
        assert_eq!(
            first_code(&server, &format!("{how}-h"), HOTP_CODES[5]),
            "200",
            "the counter starts at 2"
        );
        assert_eq!(
            first_code(
                &server,
                &format!("{how}-t"),
                &oathtool(&["--totp=sha256", "-d8", "-b", OTP_SEED])
            ),
            "200"
        );
    }
}

#[test]
fn seeds_import_from_csv_whole_or_not_at_all() {
    let (server, hex) = (TestSite::new("").start(), "3132333435363738393031323334353637383930");
    let import = |text: String| server.upload("fortitokens/import/", &[("file", text.as_bytes())]);
    import(format!("a,{hex}\nb,!!\n")).expect_bad_request("Row 2, seed");
    import(format!("a,{hex}\nA,{hex}\n")).expect_bad_request("Row 2, serial");
    import(format!("a,{}\n", "23AB".repeat(10)))
        .expect_bad_request("could be hexadecimal or Base32");
    assert_eq!(server.list_field("fortitokens/", "id"), json!([]));
    import(format!(
        "Serial Number;Secret Key;Type;Model\r\na;{hex};HOTP;x\r\nb;{OTP_SEED};hotp;x\r\n"
    ))
    .expect_status(201);
    assert_eq!(["a", "b"].map(|serial| first_code(&server, serial, HOTP_CODES[0])), ["200"; 2]);
}

#[test]
fn a_supplied_seed_is_never_shown_once_someone_has_had_it() {
    let server = TestSite::new("").start();
    let seed_in =
        |reply: Value| redeem(&server, reply["activation_url"].as_str().unwrap()).unwrap();
    let ann = server.add_token_user("ann", "totp");
    assert_ne!(seed_in(server.patch(&ann, json!({ "reissue_token": true }))), OTP_SEED);
    server.delete(&server.add_token_user("bob", "totp"));
    let next = server.patch(&server.add_user("cat"), json!({ "token_type": "ftm" }));
    assert_eq!(next["token_serial"], "bob");
    assert_ne!(seed_in(next), OTP_SEED);
}
