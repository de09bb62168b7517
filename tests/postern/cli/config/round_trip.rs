//! Tests that an export says everything, and that a file means the same on every server.

use super::*;

const FULL_SITE: &str = include_str!("full_site.toml");

/// Applies an export, with each of its variables set.
#[track_caller]
fn apply_export(server: &TestServer, text: &str) {
    write_file(server, FILE, text);
    let mut command = postern_command(server, "config apply --yes site.toml");
    for after_key in text.split("env = \"").skip(1) {
        command.env(after_key.split('"').next().unwrap(), SECRET);
    }
    stdout_of(run(&mut command, ""));
}

#[test]
fn an_export_rebuilds_the_configuration_on_a_server_whose_ids_differ() {
    let first = TestSite::new("").start();
    apply(&first, FULL_SITE);
    first.create("trustedcas/", json!({ "name": "ca", "certificate": TestCa::new("ca").pem() }));
    let text = export(&first);
    assert!(!text.contains("/api/"), "{text}");
    assert_eq!(plan_as_json(&first, &text)["changes"], json!([]));
    assert_eq!(plan_as_json(&first, FULL_SITE)["changes"], json!([]));

    let second = TestSite::new("").start();
    second.delete(&second.create("usergroups/", json!({ "name": "gone" })));
    apply_export(&second, &text);
    assert_eq!(export(&second), text);
    for path in ["radiuspolicies/?name=wifi", "radiuspolicies/?name=closed"] {
        for field in ["all_users", "all_mac_devices", "realms", "default_realm"] {
            assert_eq!(second.list_field(path, field), first.list_field(path, field), "{field}");
        }
    }
}

#[test]
fn a_record_ends_up_the_same_whatever_it_was_before() {
    let required_keys = [
        "name",
        "url",
        "base_dn",
        "address",
        "secret",
        "periods",
        "sender_email",
        "redirect_uris",
        "failed_login_lockout",
        "value",
    ];
    let mut bare_site: toml::Table = FULL_SITE.parse().unwrap();
    let strip = |record: &mut toml::Value| {
        record.as_table_mut().unwrap().retain(|key, _| required_keys.contains(&key));
    };
    for (_, section) in bare_site.iter_mut() {
        match section.as_array_mut() {
            Some(records) => records.iter_mut().for_each(strip),
            None => strip(section),
        }
    }
    for realm in bare_site["realms"].as_array_mut().unwrap() {
        realm.as_table_mut().unwrap().insert("source".into(), "local".into());
    }
    // A secret stays unless it is cleared.
    for (section, field) in [
        ("fortitokenmobileprovisioning", "seed_passphrase"),
        ("smsgateway", "authorization"),
        ("scheduledbackupsettings", "key"),
    ] {
        bare_site[section].as_table_mut().unwrap().insert(field.into(), "".into());
    }
    bare_site["ftpservers"][0].as_table_mut().unwrap().insert("password".into(), "".into());
    let bare_site = bare_site.to_string();

    let changed = TestSite::new("").start();
    apply(&changed, FULL_SITE);
    apply(&changed, &bare_site);
    let fresh = TestSite::new("").start();
    apply(&fresh, &bare_site);
    assert_eq!(export(&changed), export(&fresh));
}

#[test]
fn an_export_is_sorted_by_name_except_where_age_decides() {
    let server = TestSite::new("").start();
    for (name, vlan) in [("z", "9"), ("y", ""), ("b", "8"), ("a", "")] {
        server.create("usergroups/", json!({ "name": name, "vlan": vlan }));
    }
    let file: toml::Table = export(&server).parse().unwrap();
    let groups = serde_json::to_value(&file["usergroups"]).unwrap();
    assert_eq!(column(&groups, "name"), json!(["a", "y", "z", "b"]));
}

#[test]
fn a_revocation_list_is_not_exported_and_outlasts_a_change() {
    let server = TestSite::new("").start();
    let ca = TestCa::new("ca");
    let crl = ca.crl_revoking(7);
    server.create("trustedcas/", json!({ "name": "ca", "certificate": ca.pem(), "crl": crl }));
    let text = export(&server);
    assert!(!text.contains("X509 CRL"), "{text}");
    apply(&server, &edited(&text, "name = \"ca\"", "name = \"root\"\nrenamed_from = \"ca\""));
    assert_eq!(server.list_field("trustedcas/?name=root", "crl"), json!([crl]));
}

#[test]
fn a_renamed_built_in_record_is_still_the_built_in_one_on_a_new_server() {
    let first = TestSite::new("").start();
    first.patch("passwordpolicies/1/", json!({ "name": "Company", "min_length": 20 }));
    first.create("passwordpolicies/", json!({ "name": "Default" }));
    first.patch("realms/1/", json!({ "name": "staff" }));
    let text = export(&first);
    let second = TestSite::new("").start();
    apply(&second, &text);
    assert_eq!(second.get("passwordpolicies/1/")["min_length"], 20);
    assert_eq!(export(&second), text);
}

#[test]
fn a_new_client_never_takes_over_the_variable_of_another() {
    let server = TestSite::new("").start();
    let mut entries = Vec::new();
    for (number, name) in ["横浜", "東京", "ap-1", "ap 1", "AP-1"].iter().enumerate() {
        server.add_radius_client(name, &format!("127.0.1.{number}"), SECRET);
        let text = export(&server);
        let entry = text.split("\n\n").find(|entry| entry.contains(&format!("name = \"{name}\"")));
        entries.push(entry.unwrap().to_owned());
        assert!(entries.iter().all(|entry| text.contains(entry)), "{text}");
    }
}
