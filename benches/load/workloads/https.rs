//! The `https` workload: logins through the REST API's `/auth/`, over TLS connections that stay
//! open. They are compared with `/healthz`, which costs little more than HTTP and TLS themselves.

use std::io::{BufRead, BufReader, Read, Write};

use crate::measure::{self, Endpoint};
use crate::support::{ApiClient, connect_tls, json};
use crate::table::Table;
use crate::{Options, setup, users};

/// The number of connections. Each has one request outstanding.
const CONNECTIONS: usize = 64;
const HEALTH_REQUEST: &str = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

pub fn run(options: &Options) {
    let server = setup::start(options.users);
    let endpoint = Endpoint::postern(&server, "https");
    let data_dir = server.site.path("data");
    let mut connections: Vec<_> = (0..CONNECTIONS)
        .map(|_| BufReader::new(connect_tls(endpoint.address, &data_dir, "http/1.1")))
        .collect();

    let request_count = options.requests / 5;
    let authorization = ApiClient::basic_auth_header("admin", &server.key);
    let logins: Vec<_> = users::shuffled(options.users)
        .take(request_count)
        .map(|user| login_request(&authorization, user))
        .collect();
    let health_checks = vec![HEALTH_REQUEST.to_owned(); request_count];

    let mut table = Table::default();
    for _ in 0..options.rounds {
        for (name, requests) in [("/healthz", &health_checks), ("/auth/", &logins)] {
            let (rate, ()) = measure::throughput(endpoint, request_count, || {
                exchange(&mut connections, requests)
            });
            table.add(name, rate);
        }
    }
    table.print("HTTPS", &["/healthz"]);
}

fn login_request(authorization: &str, user: usize) -> String {
    let body =
        json!({ "username": users::name(user), "password": users::password(user) }).to_string();
    let body_length = body.len();
    format!(
        "POST /api/v1/auth/ HTTP/1.1\r\n\
        Host: localhost\r\n\
        Authorization: {authorization}\r\n\
        Content-Type: application/json\r\n\
        Content-Length: {body_length}\r\n\
        \r\n\
        {body}"
    )
}

/// Sends all of `requests`. Each visit to a connection reads its last response and sends its next
/// request, and one extra lap collects the final responses.
fn exchange(connections: &mut [BufReader<impl Read + Write>], requests: &[String]) {
    for index in 0..requests.len() + CONNECTIONS {
        let connection = &mut connections[index % CONNECTIONS];
        if index >= CONNECTIONS {
            read_ok_response(connection);
        }
        if let Some(request) = requests.get(index) {
            connection.get_mut().write_all(request.as_bytes()).unwrap();
        }
    }
}

/// Reads one response, asserts that its status is 200, and discards its body.
fn read_ok_response(connection: &mut impl BufRead) {
    const BLANK_LINE: &str = "\r\n";
    let mut head = String::new();
    while connection.read_line(&mut head).unwrap() > BLANK_LINE.len() {}
    assert!(head.starts_with("HTTP/1.1 200"), "{head}");

    let content_length =
        head.lines().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
    let mut body = vec![0; content_length.parse().unwrap()];
    connection.read_exact(&mut body).unwrap();
}
