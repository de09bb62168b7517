//! `/auth/` over TLS connections that stay open, beside `/healthz`.

use std::io::{BufRead, BufReader, Read, Write};

use crate::measure::{Table, sample};
use crate::support::{ApiClient, connect_tls, json};
use crate::{Options, site};

/// Each has one request outstanding.
const CONNECTIONS: usize = 64;

pub fn run(&Options { users, requests, rounds, .. }: &Options) {
    let (server, count) = (site::with_users(users), requests / 5);
    let mut streams: Vec<_> = (0..CONNECTIONS)
        .map(|_| {
            BufReader::new(connect_tls(
                server.address("https"),
                &server.site.path("data"),
                "http/1.1",
            ))
        })
        .collect();
    let credentials = ApiClient::basic_auth_header("admin", &server.key);
    let login = |user| {
        let body =
            json!({ "username": site::name(user), "password": site::password(user) }).to_string();
        format!(
            "POST /api/v1/auth/ HTTP/1.1\r\nHost: localhost\r\nAuthorization: {credentials}\r\n\
            Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    let logins: Vec<_> = site::shuffled(users).take(count).map(login).collect();
    let probes = vec!["GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n".to_owned(); count];
    let mut table = Table::default();
    for _ in 0..rounds {
        for (name, sent) in [("/healthz", &probes), ("/auth/", &logins)] {
            table
                .add(name, sample(server.process.0.id(), count, || exchange(&mut streams, sent)).0);
        }
    }
    table.print("HTTPS", &["/healthz"]);
}

fn exchange(streams: &mut [BufReader<impl Read + Write>], requests: &[String]) {
    for index in 0..requests.len() + CONNECTIONS {
        let stream = &mut streams[index % CONNECTIONS];
        if index >= CONNECTIONS {
            let mut head = String::new();
            while stream.read_line(&mut head).unwrap() > 2 {}
            assert!(head.starts_with("HTTP/1.1 200"), "{head}");
            let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: "));
            stream.read_exact(&mut vec![0; length.unwrap().parse().unwrap()]).unwrap();
        }
        if let Some(request) = requests.get(index) {
            stream.get_mut().write_all(request.as_bytes()).unwrap();
        }
    }
}
