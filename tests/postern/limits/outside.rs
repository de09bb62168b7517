//! The limits on what a mail server answers.

use std::io::Write;
use std::net::TcpListener;

use super::{MIB, MeasuredServer};
use crate::support::*;

#[test]
fn a_mail_server_cannot_send_an_endless_line() {
    let server = MeasuredServer::start();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        let text = vec![b'2'; MIB];
        while socket.write_all(&text).is_ok() {}
    });
    let mail_server = json!({
        "name": "mail",
        "address": "127.0.0.1",
        "port": port,
        "sender_email": "postern@example.com",
    });
    server.create("smtpservers/", mail_server);

    let user = json!({ "username": "alice", "email": "alice@example.com" });
    let response = server.send_json("POST", "localusers/", user).expect_status(503);
    assert!(response.text.contains("at most 1048576 bytes"), "{}", response.text);
    server.assert_grew_less_than(100);
}
