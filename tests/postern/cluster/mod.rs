//! Several nodes on PostgreSQL.

mod agreement;
mod cable;
mod faults;
mod setup;

use crate::support::*;

fn site(url: &str, settings: &str) -> TestSite {
    TestSite::new(&format!("postgres = \"{url}\"\n{settings}"))
}

fn first_node(url: &str, settings: &str) -> TestServer {
    let server = site(url, settings).start();
    server.add_radius_client("nas", "127.0.0.0/8", SECRET);
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}

fn further_node(first: &TestServer, url: &str, settings: &str) -> TestServer {
    let site = site(url, settings);
    std::fs::create_dir(site.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        std::fs::copy(first.site.path(file), site.path(file)).unwrap();
    }
    site.start()
}

pub fn three_nodes() -> [TestServer; 3] {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    let others = ["tls.names = [\"b.example.com\"]", ""]
        .map(|settings| further_node(&first, &url, settings));
    let [second, third] = others;
    [first, second, third]
}

/// Waits until they all show the same at `path`, and returns that.
#[track_caller]
fn agreed(nodes: &[TestServer], path: &str) -> Value {
    eventually("the nodes to agree", || {
        let shown: Vec<_> =
            nodes.iter().map(|node| node.send_json("GET", path, Value::Null)).collect();
        shown
            .iter()
            .all(|one| one.status == 200 && one.text == shown[0].text)
            .then(|| shown[0].json())
    })
}

#[track_caller]
fn wait_for_readiness(node: &ApiClient, status: u16) {
    eventually("/readyz", || {
        (node.send_json("GET", "/readyz", Value::Null).status == status).then_some(())
    });
}

fn hotp(counter: u64) -> String {
    let generator = totp_rs::Builder::new().with_secret(b"12345678901234567890".to_vec());
    generator.with_step_duration(1).build().unwrap().generate(counter).to_string()
}
