//! Tests of files that are wrong, or that were saved in an unusual way.

use super::*;

#[test]
fn each_mistake_is_reported_with_its_line_and_nothing_is_applied() {
    let server = TestSite::new("").start();
    let before = export(&server);
    #[rustfmt::skip]
    let cases = [
        ("vlan = 20", "vlan = = 20", "line 4: This is not valid TOML"),
        ("vlan = 20", "vlan = 5000", "line 4: vlan:"),
        ("vlan = 20", "vlan = [20]", "line 4: vlan: This must be a single value."),
        ("vlan = 20", "users = []", "line 4: There is no key \"users\"."),
        ("[[usergroups]]", "[usergroups]", "line 2: Write each user group under [[usergroups]]."),
        ("[[tacplusrules]]", "[[tacplusrule]]", "line 26: There is no section \"tacplusrule\". Did you mean tacplusrules?"),
        ("[\"wifi\"]\ngroups", "[\"wifi\"]\ngroup", "line 19: There is no key \"group\". Did you mean groups?"),
        ("[\"wifi\"]", "\"wifi\"", "line 18: clients: This must be a list"),
        ("[\"switch\"]", "[\"switch\",\n\"core\"]", "line 24: There is no TACACS+ client named \"core\"."),
        ("syntax = ", "sintax = ", "line 30: There is no key \"sintax\"."),
        ("\".*\"", "\"(\"", "line 31: commands: Item 2:"),
        ("name = \"operators\"\n", "", "line 26: name: This field is required."),
        ("vlan = 20", "[[usergroups]]\nname = \"staff\"", "line 5: name: A user group with that name already exists."),
    ];
    for (right, wrong, message) in cases {
        config(&server, "apply --yes", &edited(SMALL_SITE, right, wrong)).expect_error(message);
    }
    assert_eq!(export(&server), before);
}

#[test]
fn an_existing_record_may_appear_only_once() {
    let server = TestSite::new("").start();
    let text = "[[realms]]\nname = 'local'\nsource = 'local'\n\n\
        [[realms]]\nname = 'LOCAL'\nsource = 'local'\n";
    config(&server, "plan", text)
        .expect_error("line 5: This is the same realm as the one on line 1");
}

#[test]
fn an_empty_file_does_not_pass_for_one_that_matches() {
    let server = TestSite::new("").start();
    config(&server, "plan", "").expect_error("is empty");
    config(&server, "plan", "# Nothing\n").expect_error("has no sections");
}

#[test]
fn a_file_that_was_saved_on_windows_means_the_same() {
    let server = small_site();
    server.patch("tacpluspolicies/2/", json!({ "login_banner": "Private.\nKeep out.\n" }));
    server.create("usergroups/", json!({ "name": "Büro" }));
    let text = format!("\u{feff}{}", export(&server).replace('\n', "\r\n"));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        write_file(&server, FILE, bytes);
        let output = postern(&server, "config plan site.toml").expect_success();
        assert_eq!(output, "There are no changes. The server matches the file.\n");
    }
    write_file(&server, FILE, b"[[usergroups]]\nname = 'B\xfcro'\n");
    postern(&server, "config plan site.toml").expect_error("line 2 is not valid UTF-8");
}

#[test]
fn a_misspelt_key_in_a_request_applies_nothing() {
    let server = TestSite::new("").start();
    let body = json!({ "file": "[[usergroups]]\nname = 'a'", "planid": "0" });
    server.send_json("POST", "config/apply/", body).expect_bad_request("planid");
    assert_eq!(server.list_field("usergroups/", "name"), json!([]));
}

#[test]
fn only_one_mail_server_can_be_the_default() {
    let server = TestSite::new("").start();
    let text = "[[smtpservers]]\ndefault = true\n[[smtpservers]]\ndefault = true";
    config(&server, "plan", text).expect_error("line 4: default: Only one");
}
