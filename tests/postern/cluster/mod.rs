//! Tests of several nodes that share one PostgreSQL database, and helpers to start such a cluster.

mod agreement;
mod faults;
mod relay;
mod setup;

use crate::support::*;

/// The number of digits in the codes of a token from [`TestServer::add_token_user`].
const OTP_DIGITS: u8 = 6;

fn node_site(database_url: &str, settings: &str) -> TestSite {
    TestSite::new(&format!("postgres = \"{database_url}\"\n{settings}"))
}

/// Starts a node on an empty database, and adds the RADIUS client `nas`.
fn first_node(database_url: &str, settings: &str) -> TestServer {
    let server = node_site(database_url, settings).start();
    server.add_radius_client("nas", "127.0.0.0/8", SECRET);
    // Reversible storage spares the tests the cost of Argon2.
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server
}

/// Starts another node, with copies of the master key and the API key of `first`.
fn join_node(first: &TestServer, database_url: &str, settings: &str) -> TestServer {
    let site = node_site(database_url, settings);
    std::fs::create_dir(site.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        std::fs::copy(first.site.path(file), site.path(file)).unwrap();
    }
    site.start()
}

/// Starts a cluster of three nodes on a new database.
pub fn three_nodes() -> [TestServer; 3] {
    let url = postgres::new_database();
    let first = first_node(&url, "");
    let second = join_node(&first, &url, "tls.names = [\"b.example.com\"]");
    let third = join_node(&first, &url, "");
    [first, second, third]
}

/// Waits until every node gives the same response to a GET of `path`, and returns that response.
#[track_caller]
fn wait_for_agreement(nodes: &[TestServer], path: &str) -> Value {
    eventually("the nodes to agree", || {
        let responses: Vec<_> =
            nodes.iter().map(|node| node.send_json("GET", path, Value::Null)).collect();
        let first = &responses[0];
        let all_agree =
            responses.iter().all(|response| response.status == 200 && response.text == first.text);
        all_agree.then(|| first.json())
    })
}

/// Waits until a node's `/readyz` answers with `status`.
#[track_caller]
fn wait_for_readiness(node: &ApiClient, status: u16) {
    wait_until("/readyz", || node.send_json("GET", "/readyz", Value::Null).status == status);
}
