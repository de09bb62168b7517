//! The methods that prove a password.

use super::*;
use crate::devices::reversible;

const TUNNELS: [(&str, &str); 6] = [
    ("PEAP", "auth=MSCHAPV2"),
    ("PEAP", "auth=GTC"),
    ("TTLS", "auth=PAP"),
    ("TTLS", "auth=MSCHAPV2"),
    ("TTLS", "autheap=MSCHAPV2"),
    ("TTLS", "autheap=GTC"),
];

fn lines((outer, inner): (&str, &str), name: &str, password: &str) -> String {
    format!("eap={outer}\nphase2=\"{inner}\"\nidentity=\"{name}\"\npassword=\"{password}\"")
}

fn by_password(server: &TestServer, method: usize, name: &str, password: &str) -> Attempt {
    connect(server, Tls::V13, &lines(TUNNELS[method], name, password), &[])
}

#[test]
#[ignore = "needs eapol_test"]
fn every_tunnel_on_both_versions_gives_the_peers_keys_and_refuses_a_wrong_password() {
    let server = reversible("");
    server.add_user("ann");
    for (method, tls) in TUNNELS.into_iter().flat_map(|one| VERSIONS.map(|tls| (one, tls))) {
        let wrong = connect(&server, tls, &lines(method, "ann", "wrong"), &[]);
        wrong.expect_refusal(&server, "wrong_password");
        let right = connect(&server, tls, &lines(method, "ann", PASSWORD), &["-e"]).expect_keys();
        assert!(right.0.contains("Session-Id matches EAP-Key-Name"), "{method:?} {tls:?}");
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn bare_ms_chap_is_reached_by_a_nak_and_a_policy_can_refuse_it() {
    let server = reversible("");
    server.add_user("ann");
    let bare = |password| {
        let lines = lines(("MSCHAPV2", ""), "ann", password) + "\nanonymous_identity=\"ann\"";
        connect(&server, Tls::V12, &lines, &[])
    };
    assert!(bare(PASSWORD).expect_keys().0.contains("EAP-Nak"));
    bare("wrong").expect_refusal(&server, "wrong_password");
    server.patch("radiuspolicies/1/", json!({ "methods": ["peap"] }));
    bare(PASSWORD).expect_refusal(&server, "method_not_allowed");
}

#[test]
#[ignore = "needs eapol_test"]
fn the_inner_name_chooses_the_policy_and_the_vlan_each_time() {
    let server = reversible("");
    let (ann, _) = (server.add_user("ann"), server.add_user("guest-1"));
    let staff = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let vlan = json!({ "attribute": "Tunnel-Private-Group-Id", "attr_val": "42" });
    server.create(&format!("{staff}radiusattributes/"), vlan);
    let guests = json!([{ "attribute": "User-Name", "attr_val": "guest-", "substring": true }]);
    let closed =
        json!({ "name": "g", "priority": 0, "match_attributes": guests, "groups": [staff] });
    server.patch("radiuspolicies/1/", json!({ "priority": 9 }));
    server.create("radiuspolicies/", closed);
    server.create("radiuspolicyclient/", json!({ "policy_name": "g", "client_name": "nas" }));

    let posing = lines(TUNNELS[0], "guest-1", PASSWORD) + "\nanonymous_identity=\"ann\"";
    connect(&server, Tls::V12, &posing, &[]).expect_refusal(&server, "group_not_allowed");
    for tls in VERSIONS {
        // The second time, the peer offers to resume.
        let twice = connect(&server, tls, &lines(TUNNELS[0], "ann", PASSWORD), &["-r1"]).0;
        assert!(
            twice.contains("MPPE keys OK: 2") && !twice.contains("resumed=1"),
            "{}",
            Attempt(twice).gist()
        );
        let accept = twice.rsplit_once("(Access-Accept)").unwrap().1;
        assert!(accept.contains("Value: 'ann'") && accept.contains("Value: 3432"), "{accept}");
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn lockout_and_codes_apply_inside_the_tunnel() {
    let server = reversible("");
    server.add_user("ann");
    for method in 0..3 {
        by_password(&server, method, "ann", "wrong").expect_refusal(&server, "wrong_password");
    }
    by_password(&server, 0, "ann", PASSWORD).expect_refusal(&server, "locked");

    server.add_token_user("bob", "hotp");
    for (method, code) in HOTP_CODES.iter().enumerate().take(4) {
        by_password(&server, method, "bob", PASSWORD).expect_refusal(&server, "code_missing");
        by_password(&server, method, "bob", &format!("{PASSWORD}{code}")).expect_keys();
    }
    let replay = by_password(&server, 2, "bob", &format!("{PASSWORD}{}", HOTP_CODES[3]));
    replay.expect_refusal(&server, "code_reused");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_hashed_password_works_where_it_arrives_in_clear() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    by_password(&server, 1, "ann", PASSWORD).expect_keys();
    by_password(&server, 2, "ann", PASSWORD).expect_keys();
    by_password(&server, 0, "ann", PASSWORD).expect_refusal(&server, "password_not_reversible");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_long_chain_goes_in_fragments_that_fit_and_a_strange_server_is_reported() {
    let site = TestSite::new("tls.certificate_file = \"own.pem\"\ntls.key_file = \"own.pem\"");
    let authority = TestCa::new("ours");
    let own = fs::read_to_string(authority.issue(&site.path(""), "localhost", 1)).unwrap();
    let others: String = (0..17).map(|n| TestCa::new(&format!("filler {n}")).pem()).collect();
    fs::write(site.path("own.pem"), own + &others).unwrap();
    fs::write(site.path("ours.pem"), authority.pem()).unwrap();
    let mut server = site.start();
    let generated = read(&server, "data/ca.pem");
    fs::write(server.site.path("data/ca.pem"), authority.pem()).unwrap();
    server.api = ApiClient::new(server.address("https"), &server.site.path("data"));
    server.api.origin = server.origin.replace("127.0.0.1", "localhost");
    fs::write(server.site.path("data/ca.pem"), generated).unwrap();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.add_user("ann");
    for tls in VERSIONS {
        let ttls = lines(TUNNELS[2], "ann", PASSWORD);
        connect(&server, tls, &ttls, &[]).expect_refusal(&server, "eap_failed");
        let small = ttls + "\nca_cert=\"ours.pem\"\nfragment_size=100";
        let output = connect(&server, tls, &small, &["-N12:d:1100"]).expect_keys().0;
        let sizes = output
            .split("decapsulated EAP packet (code=1 id=")
            .skip(1)
            .map(|rest| rest.split(['=', ')']).nth(1).unwrap().parse::<usize>().unwrap());
        let sizes: Vec<_> = sizes.collect();
        assert!(sizes.iter().sum::<usize>() > 6000 && sizes.iter().all(|size| *size <= 1096));
        assert!(sizes.iter().filter(|size| **size == 6).count() > 3, "{sizes:?}");
    }
}

#[test]
fn no_shortcut_leads_to_an_accept() {
    let server = reversible("");
    server.add_user("ann");
    let nas = server.nas();
    let send = |state: &[u8], message: &[u8]| {
        let attributes = [(79, message), (24, state)];
        nas.exchange(&nas.access_request(
            "ann",
            "",
            &attributes[..1 + usize::from(!state.is_empty())],
        ))
    };
    let begin = || send(b"", b"\x02\x07\x00\x08\x01ann");
    assert_eq!(begin().attribute_values(79), [[1, 8, 0, 6, 25, 0x20]]);
    let shortcuts: [&[u8]; 5] = [
        &[3, 8, 0, 4],
        &[2, 8, 0, 6, 26, 3],
        &[2, 8, 0, 11, 33, 0x80, 3, 0, 2, 0, 1],
        &[2, 8, 0, 11, 25, 0xc0, 0, 1, 0, 0, 22],
        &[2, 8, 0, 6, 3, 4],
    ];
    for message in shortcuts {
        let state = begin().attribute_values(24).concat();
        let reply = send(&state, message);
        assert_eq!((reply.code(), reply.attribute_values(79)), ("reject", vec![vec![4, 8, 0, 4]]));
        assert_eq!(send(&state, &[2, 8, 0, 6, 25, 0]).code(), "reject", "a State works once");
    }
    let bare = send(&begin().attribute_values(24).concat(), &[2, 8, 0, 6, 3, 26]);
    assert_eq!(send(&bare.attribute_values(24).concat(), &[2, 9, 0, 6, 26, 3]).code(), "reject");
}

#[test]
#[ignore = "needs eapol_test"]
fn the_accept_names_the_user_and_a_retransmission_in_an_outage_gets_silence() {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_user("ann");
    assert!(
        by_password(&server, 0, "CORP\\ANN", PASSWORD).expect_keys().0.contains("Value: 'ann'")
    );
    let long = format!("{}\\ann", "x".repeat(260));
    by_password(&server, 0, &long, PASSWORD).expect_refusal(&server, "unknown_user");

    let dead = json!({ "name": "dead", "url": "ldap://127.0.0.1:1", "base_dn": "dc=corp" });
    let dead = server.create("ldapservers/", dead);
    server.create("realms/", json!({ "name": "corp", "source": "ldap", "server": dead }));
    server.patch("radiuspolicies/1/", json!({ "realms": ["local", "corp"] }));
    let output =
        connect(&server, Tls::V13, &lines(("TTLS", "auth=PAP"), "bob@corp", PASSWORD), &["-t5"]).0;
    assert!(output.contains("Resending RADIUS message") && !output.contains("Access-Reject"));
}
