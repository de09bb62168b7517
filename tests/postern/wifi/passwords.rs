//! Tests of the EAP methods that prove a password: PEAP, EAP-TTLS and EAP-MS-CHAPv2.

use std::fs;

use super::pki::read_file;
use super::supplicant::{
    PEAP_GTC, PEAP_MS_CHAP, PasswordMethod, REQUEST_KEY_NAME, TLS_VERSIONS, TTLS_EAP_GTC,
    TTLS_EAP_MS_CHAP, TTLS_MS_CHAP, TTLS_PAP, TlsVersion, password_login, run_eapol_test,
};
use crate::devices::reversible;
use crate::support::attribute::{EAP_MESSAGE, STATE};
use crate::support::*;

const TUNNELLED_METHODS: [PasswordMethod; 6] =
    [PEAP_MS_CHAP, PEAP_GTC, TTLS_PAP, TTLS_MS_CHAP, TTLS_EAP_MS_CHAP, TTLS_EAP_GTC];

/// A setting that replaces the false outer identity with the name `ann`.
const OUTER_IDENTITY_ANN: &str = "\nanonymous_identity=\"ann\"";

#[test]
#[ignore = "needs eapol_test"]
fn every_tunnel_on_both_versions_gives_the_peers_keys_and_refuses_a_wrong_password() {
    let server = reversible("");
    server.add_user("ann");
    for method in TUNNELLED_METHODS {
        for tls in TLS_VERSIONS {
            println!("trying {method:?} on {tls:?}");
            run_eapol_test(&server, tls, &method.settings("ann", "wrong"), &[])
                .expect_refusal(&server, "wrong_password");
            run_eapol_test(&server, tls, &method.settings("ann", PASSWORD), &[REQUEST_KEY_NAME])
                .expect_success()
                .expect_output("Session-Id matches EAP-Key-Name");
        }
    }
}

/// The server proposes PEAP first, so a device that wants no tunnel must decline it with a Nak.
#[test]
#[ignore = "needs eapol_test"]
fn bare_ms_chap_is_reached_by_a_nak_and_a_policy_can_refuse_it() {
    let server = reversible("");
    server.add_user("ann");
    let login_without_tunnel = |password| {
        let method = PasswordMethod { eap: "MSCHAPV2", phase2: "" };
        let settings = method.settings("ann", password) + OUTER_IDENTITY_ANN;
        run_eapol_test(&server, TlsVersion::V12, &settings, &[])
    };
    login_without_tunnel(PASSWORD).expect_success().expect_output("EAP-Nak");
    login_without_tunnel("wrong").expect_refusal(&server, "wrong_password");

    server.patch("radiuspolicies/1/", json!({ "methods": ["peap"] }));
    login_without_tunnel(PASSWORD).expect_refusal(&server, "method_not_allowed");
}

#[test]
#[ignore = "needs eapol_test"]
fn the_inner_name_chooses_the_policy_and_the_vlan_each_time() {
    let server = reversible("");
    let ann = server.add_user("ann");
    server.add_user("guest-1");
    let staff = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let vlan = json!({ "attribute": "Tunnel-Private-Group-Id", "attr_val": "42" });
    server.create(&format!("{staff}radiusattributes/"), vlan);

    // This policy takes the guests' names, and admits none of them.
    let guest_policy = json!({
        "name": "g",
        "priority": 0,
        "match_attributes": [{ "attribute": "User-Name", "attr_val": "guest-", "substring": true }],
        "groups": [staff],
    });
    server.patch("radiuspolicies/1/", json!({ "priority": 9 }));
    server.create("radiuspolicies/", guest_policy);
    server.create("radiuspolicyclient/", json!({ "policy_name": "g", "client_name": "nas" }));

    let guest_posing_as_ann = PEAP_MS_CHAP.settings("guest-1", PASSWORD) + OUTER_IDENTITY_ANN;
    run_eapol_test(&server, TlsVersion::V12, &guest_posing_as_ann, &[])
        .expect_refusal(&server, "group_not_allowed");

    for tls in TLS_VERSIONS {
        // `-r1` logs in a second time, and then the device offers to resume its TLS session.
        let run = run_eapol_test(&server, tls, &PEAP_MS_CHAP.settings("ann", PASSWORD), &["-r1"])
            .expect_output("MPPE keys OK: 2")
            .expect_no_output("resumed=1");
        let (_, last_accept) = run.output.rsplit_once("(Access-Accept)").unwrap();
        assert!(last_accept.contains("Value: 'ann'"), "{last_accept}");
        assert!(last_accept.contains("Value: 3432"), "wanted the VLAN in hex: {last_accept}");
    }
}

#[test]
#[ignore = "needs eapol_test"]
fn the_accept_has_the_policys_vlan_and_attributes() {
    let server = reversible("");
    server.add_user("ann");
    server.patch("radiuspolicies/1/", json!({ "vlan": 42 }));
    let timeout = json!({ "attribute": "Session-Timeout", "attr_val": "600" });
    server.create("radiuspolicies/1/radiusattributes/", timeout);

    let run = password_login(&server, PEAP_MS_CHAP, "ann", PASSWORD).expect_success();
    let (_, accept) = run.output.rsplit_once("(Access-Accept)").unwrap();
    assert!(accept.contains("Value: 3432"), "wanted the VLAN in hex: {accept}");
    assert!(accept.contains("Attribute 27 "), "wanted a Session-Timeout: {accept}");
}

#[test]
#[ignore = "needs eapol_test"]
fn lockout_and_codes_apply_inside_the_tunnel() {
    let server = reversible("");
    server.add_user("ann");
    for method in [PEAP_MS_CHAP, PEAP_GTC, TTLS_PAP] {
        password_login(&server, method, "ann", "wrong").expect_refusal(&server, "wrong_password");
    }
    password_login(&server, PEAP_MS_CHAP, "ann", PASSWORD).expect_refusal(&server, "locked");

    server.add_token_user("bob", "hotp");
    let methods = [PEAP_MS_CHAP, PEAP_GTC, TTLS_PAP, TTLS_MS_CHAP];
    for (counter, method) in methods.into_iter().enumerate() {
        password_login(&server, method, "bob", PASSWORD).expect_refusal(&server, "code_missing");
        password_login(&server, method, "bob", &password_with_hotp(counter)).expect_success();
    }
    password_login(&server, TTLS_PAP, "bob", &password_with_hotp(3))
        .expect_refusal(&server, "code_reused");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_hashed_password_works_where_it_arrives_in_clear() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    password_login(&server, PEAP_GTC, "ann", PASSWORD).expect_success();
    password_login(&server, TTLS_PAP, "ann", PASSWORD).expect_success();
    password_login(&server, PEAP_MS_CHAP, "ann", PASSWORD)
        .expect_refusal(&server, "password_not_reversible");
}

/// Starts a server whose certificate chain is padded to several kilobytes. The chain's CA is in
/// `ours.pem`, while `data/ca.pem` still holds the CA that Postern generated.
fn start_with_long_chain() -> TestServer {
    let site = TestSite::new("tls.certificate_file = \"own.pem\"\ntls.key_file = \"own.pem\"");
    let ca = TestCa::new("ours");
    let mut chain = fs::read_to_string(ca.issue(&site.path(""), "localhost", 1)).unwrap();
    for index in 0..17 {
        chain += &TestCa::new(&format!("filler {index}")).pem();
    }
    fs::write(site.path("own.pem"), chain).unwrap();
    fs::write(site.path("ours.pem"), ca.pem()).unwrap();
    let mut server = site.start();

    // An API client trusts `data/ca.pem`, so that file is swapped while a new client is made.
    let generated_ca = read_file(&server, "data/ca.pem");
    fs::write(server.site.path("data/ca.pem"), ca.pem()).unwrap();
    server.api = ApiClient::new(server.address("https"), &server.site.path("data"));
    server.api.origin = server.origin.replace("127.0.0.1", "localhost");
    fs::write(server.site.path("data/ca.pem"), generated_ca).unwrap();
    server
}

/// Returns the length of each EAP request that `eapol_test` received. It prints each as
/// `decapsulated EAP packet (code=1 id=5 len=1096)`.
fn eap_request_lengths(output: &str) -> Vec<usize> {
    let mut lengths = Vec::new();
    for rest in output.split("decapsulated EAP packet (code=1 id=").skip(1) {
        let length = rest.split(['=', ')']).nth(1).unwrap();
        lengths.push(length.parse().unwrap());
    }
    lengths
}

#[test]
#[ignore = "needs eapol_test"]
fn a_long_chain_goes_in_fragments_that_fit_and_a_strange_server_is_reported() {
    /// The option that sends a Framed-MTU (attribute 12) of 1100.
    const SMALL_MTU: &str = "-N12:d:1100";
    /// The link's own header takes four bytes of the MTU.
    const MAX_REQUEST_LEN: usize = 1096;
    /// The length of the empty request with which the server acknowledges a fragment.
    const ACKNOWLEDGEMENT_LEN: usize = 6;

    let server = start_with_long_chain();
    server.add_radius_client("nas", "127.0.0.1", SECRET);
    server.add_user("ann");
    for tls in TLS_VERSIONS {
        let trusting_wrong_ca = TTLS_PAP.settings("ann", PASSWORD);
        run_eapol_test(&server, tls, &trusting_wrong_ca, &[]).expect_refusal(&server, "eap_failed");

        let settings = trusting_wrong_ca + "\nca_cert=\"ours.pem\"\nfragment_size=100";
        let run = run_eapol_test(&server, tls, &settings, &[SMALL_MTU]).expect_success();
        let lengths = eap_request_lengths(&run.output);
        assert!(lengths.iter().sum::<usize>() > 6000, "{lengths:?}");
        assert!(lengths.iter().all(|length| *length <= MAX_REQUEST_LEN), "{lengths:?}");
        let acknowledgements = lengths.iter().filter(|length| **length == ACKNOWLEDGEMENT_LEN);
        assert!(acknowledgements.count() > 3, "{lengths:?}");
    }
}

/// Sends EAP packets that claim a success which was never earned. A packet is its code, its
/// identifier, two bytes of length, and then its method type and data.
#[test]
fn no_shortcut_leads_to_an_accept() {
    const IDENTITY_RESPONSE: &[u8] = b"\x02\x07\x00\x08\x01ann";
    const PEAP_START: [u8; 6] = [1, 8, 0, 6, 25, 0x20];
    const EAP_FAILURE: [u8; 4] = [4, 8, 0, 4];
    const EMPTY_PEAP_RESPONSE: &[u8] = &[2, 8, 0, 6, 25, 0];
    const NAK_FOR_MS_CHAP: &[u8] = &[2, 8, 0, 6, 3, 26];
    const SHORTCUTS: [&[u8]; 5] = [
        // An EAP-Success, which only a server may send.
        &[3, 8, 0, 4],
        // The acknowledgement of an MS-CHAPv2 success.
        &[2, 8, 0, 6, 26, 3],
        // PEAP's "result: success", outside any tunnel.
        &[2, 8, 0, 11, 33, 0x80, 3, 0, 2, 0, 1],
        // The first fragment of a PEAP message that claims to be 64 KiB long.
        &[2, 8, 0, 11, 25, 0xc0, 0, 1, 0, 0, 22],
        // A Nak that asks for EAP-MD5.
        &[2, 8, 0, 6, 3, 4],
    ];

    let server = reversible("");
    server.add_user("ann");
    let nas = server.nas();
    let begin =
        || nas.exchange(&nas.access_request("ann", "", &[(EAP_MESSAGE, IDENTITY_RESPONSE)]));
    let respond = |challenge: &NasReply, message: &[u8]| {
        let state = challenge.attribute_values(STATE).concat();
        nas.exchange(&nas.access_request("ann", "", &[(EAP_MESSAGE, message), (STATE, &state)]))
    };
    assert_eq!(begin().attribute_values(EAP_MESSAGE), [PEAP_START]);

    for shortcut in SHORTCUTS {
        let challenge = begin();
        let reply = respond(&challenge, shortcut);
        assert_eq!(reply.code(), "reject", "{shortcut:?}");
        assert_eq!(reply.attribute_values(EAP_MESSAGE), [EAP_FAILURE], "{shortcut:?}");
        assert_eq!(respond(&challenge, EMPTY_PEAP_RESPONSE).code(), "reject", "a State works once");
    }

    // The peer acknowledges an MS-CHAPv2 success where it should answer the challenge.
    let ms_chap_challenge = respond(&begin(), NAK_FOR_MS_CHAP);
    assert_eq!(respond(&ms_chap_challenge, &[2, 9, 0, 6, 26, 3]).code(), "reject");
}

#[test]
#[ignore = "needs eapol_test"]
fn the_accept_names_the_user_and_a_retransmission_in_an_outage_gets_silence() {
    let server = TestServer::with_radius_client("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_user("ann");
    password_login(&server, PEAP_MS_CHAP, "CORP\\ANN", PASSWORD)
        .expect_success()
        .expect_output("Value: 'ann'");
    let overlong_name = format!("{}\\ann", "x".repeat(260));
    password_login(&server, PEAP_MS_CHAP, &overlong_name, PASSWORD)
        .expect_refusal(&server, "unknown_user");

    // Silence makes an access point try its next server, where a reject would end the login.
    let unreachable = json!({ "name": "dead", "url": "ldap://127.0.0.1:1", "base_dn": "dc=corp" });
    let directory = server.create("ldapservers/", unreachable);
    server.create("realms/", json!({ "name": "corp", "source": "ldap", "server": directory }));
    server.patch("radiuspolicies/1/", json!({ "realms": ["local", "corp"] }));
    run_eapol_test(&server, TlsVersion::V13, &TTLS_PAP.settings("bob@corp", PASSWORD), &["-t5"])
        .expect_output("Resending RADIUS message")
        .expect_no_output("Access-Reject");
}
