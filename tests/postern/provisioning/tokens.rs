//! Tests of soft tokens and their activation links, and of importing hardware tokens from files.

use std::fs;

use crate::support::*;

const SOFT_TOKEN_SETTINGS: &str = "fortitokenmobileprovisioning/";

/// The `reason` of a user who is disabled because they did not activate their token in time.
const REASON_ACTIVATION_EXPIRED: u64 = 5;

/// Returns the path of an activation link.
fn activation_path(url: &str) -> &str {
    &url[url.find("/activate/").unwrap()..]
}

/// Presses the button on an activation link's page. Returns the seed, if the page shows it.
fn activate(server: &ApiClient, url: &str) -> Option<String> {
    const BASE32_SEED_LEN: usize = 32;
    let page = server.send_raw("POST", activation_path(url), &[("Authorization", "")], b"").text;
    let (_, rest) = page.split_once("?secret=")?;
    Some(rest[..BASE32_SEED_LEN].into())
}

/// Returns the activation link from the response that gave a user a soft token.
#[track_caller]
fn activation_url(user: &Value) -> &str {
    user["activation_url"].as_str().unwrap()
}

/// Creates ann with a soft token, and returns the response. `query` is added to the request's path.
fn add_ann_with_soft_token(server: &TestServer, query: &str, extra_fields: Value) -> Value {
    let mut user =
        json!({ "username": "ann", "password": PASSWORD, "token_auth": true, "token_type": "ftm" });
    user.as_object_mut().unwrap().extend(extra_fields.as_object().unwrap().clone());
    server.send_json("POST", &format!("localusers/{query}"), user).expect_status(201).json()
}

#[test]
#[ignore = "needs aiosmtpd and oathtool"]
fn a_mailed_link_shows_the_seed_once_and_only_on_request() {
    let server = TestServer::with_radius_client("");
    let inbox = MockMailAndSms::start_for(&server);
    // In the mail, the link follows the words "This link works once, within N h:".
    let next_mailed_link = || inbox.next_word_after("h:");
    let public_name = json!({ "value": "aaa.example.com:8443" });
    server.send_json("PUT", "system/external_ip_fqdn/", public_name).expect_status(204);

    let user = add_ann_with_soft_token(&server, "", json!({ "email": "ann@example.com" }));
    let uri = user["resource_uri"].as_str().unwrap();
    let activation_code = user["activation_code"].as_str().unwrap();
    let link = next_mailed_link();
    assert_eq!(link, format!("https://aaa.example.com:8443/activate/{activation_code}"));
    assert!(server.get(uri).get("activation_code").is_none());

    // Merely fetching the link, as a mail scanner does, neither shows the seed nor uses the link.
    let preview = server.send_raw("GET", activation_path(&link), &[("Authorization", "")], b"");
    let preview = preview.expect_status(200).text;
    assert!(preview.contains("<form"));
    assert!(!preview.contains("otpauth"));
    assert_eq!(server.list_field("fortitokens/", "status"), json!(["pending"]));

    let api = &server.api;
    let seeds: Vec<_> = in_parallel(8, |_| activate(api, &link)).into_iter().flatten().collect();
    assert_eq!(seeds.len(), 1);
    let first_seed = &seeds[0];
    let login_with_seed = |seed: &str| {
        let code = oathtool(&["--totp", "-b", seed]);
        server.nas().login("ann", format!("{PASSWORD}{code}"))
    };
    assert_eq!(login_with_seed(first_seed), "accept");
    assert_eq!(server.list_field("fortitokens/", "status"), json!(["assigned"]));

    server.patch(uri, json!({ "reissue_token": true }));
    let second_seed = activate(&server, &next_mailed_link()).unwrap();
    assert_eq!(login_with_seed(first_seed), "reject");
    assert_eq!(login_with_seed(&second_seed), "accept");

    // A token that is taken away and given back keeps its serial, but gets a new seed.
    server.patch(uri, json!({ "token_auth": false }));
    let reassigned = server.patch(uri, json!({ "token_type": "ftm" }));
    assert_eq!(reassigned["token_serial"], user["token_serial"]);
    let third_seed = activate(&server, activation_url(&reassigned)).unwrap();
    assert_ne!(third_seed, second_seed);
}

#[test]
#[ignore = "needs faketime"]
fn a_link_that_goes_unused_disables_its_user() {
    let server = TestSite::new("").start();
    // The timeout is in hours.
    server.patch(SOFT_TOKEN_SETTINGS, json!({ "act_timeout": 2 }));
    let user = add_ann_with_soft_token(&server, "", json!({}));
    let uri = user["resource_uri"].as_str().unwrap();

    let server = server.restart_with_clock_offset("+1h");
    assert_eq!(server.get(uri)["active"], true);

    let server = server.restart_with_clock_offset("+3h");
    assert_eq!(server.get(uri)["reason"], REASON_ACTIVATION_EXPIRED);
    assert_eq!(activate(&server, activation_url(&user)), None);

    // Enabling the user issues a new link.
    let enabled = server.patch(uri, json!({ "active": true }));
    assert_eq!(enabled["active"], true);
    assert!(activate(&server, activation_url(&enabled)).is_some());
}

/// The `returnseed` parameter puts the seed in the response, as encrypted PSKC (RFC 6030).
#[test]
#[ignore = "needs python-pskc and oathtool"]
fn a_returned_seed_opens_with_the_passphrase() {
    let server = TestSite::new("").start();
    let fields = json!({ "username": "ann", "password": PASSWORD, "token_type": "ftm" });
    server
        .send_json("POST", "localusers/?returnseed=1", fields)
        .expect_bad_request("seed_passphrase");

    // Changing another setting by POST keeps the passphrase.
    server.patch(SOFT_TOKEN_SETTINGS, json!({ "seed_passphrase": "open sesame" }));
    server.send_json("POST", SOFT_TOKEN_SETTINGS, json!({ "token_size": 8 })).expect_status(201);
    let user = add_ann_with_soft_token(&server, "?returnseed=1", json!({}));

    let pskc_file = server.site.path("seed.xml");
    fs::write(&pskc_file, user["seed"].as_str().unwrap()).unwrap();
    let (_, output) =
        run_command(python_script("seeds.py").arg("read").arg(&pskc_file).arg("open sesame"));
    let words: Vec<_> = output.split_whitespace().collect();
    let [serial, seed, digits, step_seconds] = words[..] else {
        panic!("{output}");
    };
    assert_eq!(digits, "8");
    assert_eq!(step_seconds, "60");
    assert_eq!(user["token_serial"], serial);

    let code = oathtool(&["--totp", "-d8", "-s60", seed]);
    assert_eq!(server.post_auth(json!({ "username": "ann", "token_code": code })), "200");
}

#[test]
fn a_batch_is_added_once_and_counted() {
    let server = TestSite::new("").start();
    let add_licence = || {
        let licence = json!({ "license": "L-1" });
        server.send_json("POST", "fortitokenmobilelicenses/", licence).expect_status(201).text
    };
    assert!(add_licence().contains("imported 10 "));
    assert!(add_licence().contains("imported 0 "));

    add_ann_with_soft_token(&server, "", json!({}));
    assert_eq!(
        server.get("fortitokenmobilelicenses/"),
        json!({ "total_ftm": 10, "used_ftm": 1, "available_ftm": 9 })
    );
    assert_eq!(server.get("fortitokens/?license=L-1")["meta"]["total_count"], 10);
}

/// Gives a token to a new token-only user, and sends `code` to `/auth/`. Returns the result.
fn assign_token_and_use_code(server: &TestServer, serial: &str, code: &str) -> String {
    let user = json!({ "username": serial, "ftk_only": true, "token_serial": serial });
    server.create("localusers/", user);
    server.post_auth(json!({ "username": serial, "token_code": code }))
}

#[test]
#[ignore = "needs python-pskc and oathtool"]
fn pskc_imports_in_clear_and_encrypted() {
    let server = TestSite::new("").start();
    // Columns: how the file is protected, which is also the name of the form's field for the
    // secret; the right secret; a wrong one.
    for (protection, right_secret, wrong_secret) in [
        ("plain", "", ""),
        ("passphrase", "open sesame", "wrong"),
        ("key", "000102030405060708090A0B0C0D0E0F", "100102030405060708090A0B0C0D0E0F"),
    ] {
        // The script writes one HOTP token and one TOTP token.
        let path = server.site.path("seeds.xml");
        let (status, output) =
            run_command(python_script("seeds.py").arg("write").arg(&path).arg(protection));
        assert_eq!(status, 0, "{output}");
        assert_eq!(output, "");

        let file = fs::read(path).unwrap();
        let import = |secret: &str| {
            server
                .upload("fortitokens/import/", &[("file", &file), (protection, secret.as_bytes())])
        };
        if protection != "plain" {
            import("").expect_bad_request("encrypted");
            import(wrong_secret).expect_bad_request("is wrong");
        }
        assert_eq!(import(right_secret).expect_status(201).json()["imported"], 2);
        import(right_secret).expect_bad_request("already exists");

        let hotp_serial = format!("{protection}-h");
        let result = assign_token_and_use_code(&server, &hotp_serial, HOTP_CODES[5]);
        assert_eq!(result, "200", "the counter starts at 2");

        let totp_serial = format!("{protection}-t");
        let totp_code = oathtool(&["--totp=sha256", "-d8", "-b", OTP_SEED]);
        assert_eq!(assign_token_and_use_code(&server, &totp_serial, &totp_code), "200");
    }
}

#[test]
fn seeds_import_from_csv_whole_or_not_at_all() {
    /// [`OTP_SEED`] in hexadecimal.
    const HEX_SEED: &str = "3132333435363738393031323334353637383930";
    let server = TestSite::new("").start();
    let import = |csv: String| server.upload("fortitokens/import/", &[("file", csv.as_bytes())]);

    import(format!("a,{HEX_SEED}\nb,!!\n")).expect_bad_request("Row 2, seed");
    import(format!("a,{HEX_SEED}\nA,{HEX_SEED}\n")).expect_bad_request("Row 2, serial");
    let ambiguous_seed = "23AB".repeat(10);
    import(format!("a,{ambiguous_seed}\n")).expect_bad_request("could be hexadecimal or Base32");
    assert_eq!(server.list_field("fortitokens/", "id"), json!([]));

    let with_header = format!(
        "Serial Number;Secret Key;Type;Model\r\n\
         a;{HEX_SEED};HOTP;x\r\n\
         b;{OTP_SEED};hotp;x\r\n"
    );
    import(with_header).expect_status(201);
    assert_eq!(assign_token_and_use_code(&server, "a", HOTP_CODES[0]), "200");
    assert_eq!(assign_token_and_use_code(&server, "b", HOTP_CODES[0]), "200");
}

#[test]
fn a_supplied_seed_is_never_shown_once_someone_has_had_it() {
    let server = TestSite::new("").start();

    // Reissuing a token that was created with a known seed replaces that seed.
    let ann = server.add_token_user("ann", "totp");
    let reissued = server.patch(&ann, json!({ "reissue_token": true }));
    assert_ne!(activate(&server, activation_url(&reissued)).unwrap(), OTP_SEED);

    // So does passing a deleted user's token on to someone else.
    let bob = server.add_token_user("bob", "totp");
    server.delete(&bob);
    let next_holder = server.patch(&server.add_user("cat"), json!({ "token_type": "ftm" }));
    assert_eq!(next_holder["token_serial"], "bob");
    assert_ne!(activate(&server, activation_url(&next_holder)).unwrap(), OTP_SEED);
}
