//! Tests of setting up a cluster: joining, TLS to the database, lists of database hosts, and moving
//! data between sled and PostgreSQL.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::{first_node, join_node, node_site, wait_for_agreement};
use crate::support::postgres::{Postgres, psql};
use crate::support::*;

/// Asserts that a node refuses to start, with an error that contains `message`.
#[track_caller]
fn expect_refusal(site: &TestSite, message: &str) {
    let (status, output) = run_command(&mut site.serve_command());
    assert_eq!(status, 1, "{output}");
    assert!(output.contains(message), "{output}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_wrong_key_or_a_newer_schema_is_refused() {
    let url = postgres::new_database();
    let first = first_node(&url, "");

    // A node cannot join with no master key, or with a different one.
    let joining = node_site(&url, "master_key_file = \"key\"");
    expect_refusal(&joining, "copy it from another node");
    fs::write(joining.path("key"), "11".repeat(32)).unwrap();
    expect_refusal(&joining, "not the one that sealed");
    assert!(!joining.path("data").exists());

    // The database does not hold the shared secret in clear. psql prints binary values in hex.
    let (_, stored) =
        psql(&url, "SELECT value FROM postern_entries UNION ALL SELECT batch FROM postern_log");
    assert!(!stored.contains(&data_encoding::HEXLOWER.encode(SECRET.as_bytes())));

    let site = first.terminate();
    psql(&url, "UPDATE postern_meta SET schema_version = 99");
    expect_refusal(&site, "schema version 99");

    // A node that has had data does not silently start afresh on an empty database.
    site.configure(&format!("postgres = \"{}\"", postgres::new_database()));
    expect_refusal(&site, "the database is empty");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn certificates_are_verified_and_a_dead_host_is_passed_over() {
    let mut database = Postgres::new();
    let ca = TestCa::new("database");
    let certificate_and_key = ca.issue(database.dir.path(), "localhost", 1);
    fs::set_permissions(&certificate_and_key, PermissionsExt::from_mode(0o600)).unwrap();
    database.start(&[
        "-l",
        &format!("--ssl_cert_file={}", certificate_and_key.display()),
        &format!("--ssl_key_file={}", certificate_and_key.display()),
    ]);

    // Each URL first lists a host that is down (port 1), and then the real one.
    let ca_dir = tempfile::tempdir().unwrap();
    let ca_file = ca_dir.path().join("ca.pem");
    let verifying_url = |host: &str, trusted_ca: &TestCa| {
        fs::write(&ca_file, trusted_ca.pem()).unwrap();
        format!(
            "postgres://postern@127.0.0.1:1,{host}:{}/postgres?sslmode=verify-full&sslrootcert={}",
            database.port,
            ca_file.display()
        )
    };
    let wrong_ca = node_site(&verifying_url("localhost", &TestCa::new("other")), "");
    expect_refusal(&wrong_ca, "certificate");
    let wrong_name = node_site(&verifying_url("127.0.0.1", &ca), "");
    expect_refusal(&wrong_name, "certificate");
    let first = first_node(&verifying_url("localhost", &ca), "");

    // A node whose URL has no `sslmode` uses TLS too.
    let _unverified = join_node(&first, &database.url(), "");
    let (_, all_use_tls) = psql(
        &database.url(),
        "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) \
        WHERE application_name = 'postern'",
    );
    assert_eq!(all_use_tls.trim(), "t");
}

/// Takes a backup of `source`, and restores it on `destination`.
fn copy_by_backup(source: &TestServer, destination: &TestServer) {
    const PASSPHRASE: &str = "a passphrase";
    let backup =
        source.send_json("GET", "recovery/", json!({ "key": PASSPHRASE })).expect_status(200).bytes;
    destination
        .upload("recovery/", &[("file", &backup), ("key", PASSPHRASE.as_bytes())])
        .expect_status(200);
}

/// Restarts `node` with the API key of `source`, which is the valid one after a restore from it.
fn restart_with_api_key_of(node: TestServer, source: &TestServer) -> TestServer {
    let site = node.terminate();
    fs::copy(source.site.path("data/admin.key"), site.path("data/admin.key")).unwrap();
    site.start()
}

/// A code that was used before each move must still be used after it.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_backup_moves_from_sled_to_a_cluster_and_back() {
    let login_with_code =
        |server: &TestServer, counter| server.nas().login("ann", password_with_hotp(counter));
    let standalone = TestServer::with_radius_client("");
    standalone.add_token_user("ann", "hotp");
    assert_eq!(login_with_code(&standalone, 0), "accept");

    // A restore on one node replaces the data of the whole cluster.
    let url = postgres::new_database();
    let first = first_node(&url, "");
    first.add_token_user("replaced", "totp");
    let second = join_node(&first, &url, "");
    copy_by_backup(&standalone, &first);
    wait_until("the restore", || second.nas().login("ann", PASSWORD) == "challenge");
    assert_eq!(login_with_code(&second, 0), "reject");
    assert_eq!(login_with_code(&second, 1), "accept");
    assert_eq!(login_with_code(&first, 1), "reject");

    let nodes =
        [restart_with_api_key_of(first, &standalone), restart_with_api_key_of(second, &standalone)];
    assert_eq!(wait_for_agreement(&nodes, "localusers/")["meta"]["total_count"], 1);

    let new_standalone = TestSite::new("").start();
    copy_by_backup(&nodes[1], &new_standalone);
    assert_eq!(login_with_code(&new_standalone, 1), "reject");
    assert_eq!(login_with_code(&new_standalone, 2), "accept");
}
