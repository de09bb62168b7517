//! Joining, TLS, failover between hosts, and moving between back ends.

use std::os::unix::fs::PermissionsExt;

use super::{agreed, first_node, further_node, site};
use crate::support::postgres::{Postgres, psql};
use crate::support::*;

fn refusal(site: &TestSite) -> String {
    let (status, output) = run_command(&mut site.serve_command());
    assert_eq!(status, 1, "{output}");
    output
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_wrong_key_or_a_newer_schema_is_refused() {
    let url = postgres::new_database();
    let (first, other) = (first_node(&url, ""), site(&url, "master_key_file = \"key\""));
    assert!(refusal(&other).contains("copy it from another node"));
    std::fs::write(other.path("key"), "11".repeat(32)).unwrap();
    assert!(refusal(&other).contains("not the one that sealed"));
    assert!(!other.path("data").exists());
    let hex = data_encoding::HEXLOWER.encode(SECRET.as_bytes());
    assert!(
        !psql(&url, "SELECT value FROM postern_entries UNION ALL SELECT batch FROM postern_log")
            .1
            .contains(&hex)
    );

    let first = first.terminate();
    psql(&url, "UPDATE postern_meta SET schema_version = 99");
    assert!(refusal(&first).contains("schema version 99"));
    first.configure(&format!("postgres = \"{}\"", postgres::new_database()));
    assert!(refusal(&first).contains("the database is empty"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn certificates_are_verified_and_a_dead_host_is_passed_over() {
    let (mut database, authority, dir) =
        (Postgres::new(), TestCa::new("database"), tempfile::tempdir().unwrap());
    let own = authority.issue(database.dir.path(), "localhost", 1);
    std::fs::set_permissions(&own, PermissionsExt::from_mode(0o600)).unwrap();
    let options = ["cert", "key"].map(|kind| format!("--ssl_{kind}_file={}", own.display()));
    database.start(&["-l", &options[0], &options[1]]);
    let url = |host: &str, pem: String| {
        std::fs::write(dir.path().join("ca.pem"), pem).unwrap();
        let (port, dir) = (database.port, dir.path().display());
        format!(
            "postgres://postern@127.0.0.1:1,{host}:{port}/postgres?sslmode=verify-full&sslrootcert={dir}/ca.pem"
        )
    };
    for (host, pem) in [("localhost", TestCa::new("other").pem()), ("127.0.0.1", authority.pem())] {
        assert!(refusal(&site(&url(host, pem), "")).contains("certificate"));
    }
    let first = first_node(&url("localhost", authority.pem()), "");
    let _unverified = further_node(&first, &database.url(), "");
    let sql = "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'postern'";
    assert_eq!(psql(&database.url(), sql).1.trim(), "t");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_backup_moves_from_sled_to_a_cluster_and_back() {
    let restore = |from: &TestServer, to: &TestServer| {
        let backup = from
            .send_json("GET", "recovery/", json!({ "key": "a passphrase" }))
            .expect_status(200)
            .bytes;
        to.upload("recovery/", &[("file", &backup), ("key", b"a passphrase")]).expect_status(200);
    };
    let login = |server: &TestServer, at: usize| {
        server.nas().login("ann", format!("{PASSWORD}{}", HOTP_CODES[at]))
    };
    let adopt = |server: TestServer, from: &TestServer| {
        let site = server.terminate();
        std::fs::copy(from.site.path("data/admin.key"), site.path("data/admin.key")).unwrap();
        site.start()
    };
    let (alone, url) = (TestServer::with_radius_client(""), postgres::new_database());
    alone.add_token_user("ann", "hotp");
    assert_eq!(login(&alone, 0), "accept");
    let first = first_node(&url, "");
    first.add_token_user("replaced", "totp");
    let second = further_node(&first, &url, "");
    restore(&alone, &first);
    eventually("the restore", || {
        (second.nas().login("ann", PASSWORD) == "challenge").then_some(())
    });
    assert_eq!(
        [login(&second, 0), login(&second, 1), login(&first, 1)],
        ["reject", "accept", "reject"]
    );

    let nodes = [adopt(first, &alone), adopt(second, &alone)];
    assert_eq!(agreed(&nodes, "localusers/")["meta"]["total_count"], 1);
    let back = TestSite::new("").start();
    restore(&nodes[1], &back);
    assert_eq!([login(&back, 1), login(&back, 2)], ["reject", "accept"]);
}
