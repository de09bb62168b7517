//! A mock mail server (aiosmtpd) and SMS gateway, which hand each message to the test.

use std::path::Path;

use super::{PeerScript, TestServer, Value, json, python_script};

/// A running `tests/peers/post_office.py`. Mail and SMS arrive in one queue.
pub struct MockMailAndSms {
    peer: PeerScript,
    pub smtp_port: Value,
    pub sms_gateway_url: String,
}

impl MockMailAndSms {
    /// Starts the mock. Given a `certificate`, the mail server demands STARTTLS and a password.
    pub fn start(certificate: Option<&Path>) -> Self {
        let peer = PeerScript::start(python_script("post_office.py").args(certificate));
        let ports = peer.next_json();
        Self {
            peer,
            smtp_port: ports["smtp"].clone(),
            sms_gateway_url: format!("http://127.0.0.1:{}", ports["http"]),
        }
    }

    /// Starts the mock, and configures `server` to send its mail and SMS there.
    pub fn start_for(server: &TestServer) -> Self {
        let mock = Self::start(None);
        let smtp_server = json!({
            "name": "mail",
            "address": "127.0.0.1",
            "port": mock.smtp_port,
            "sender_email": "postern@example.com",
        });
        server.create("smtpservers/", smtp_server);
        server.patch("smsgateway/", json!({ "url": format!("{}/sms", mock.sms_gateway_url) }));
        mock
    }

    /// Waits for the next message, which has the fields `to`, `sender` and `text`.
    #[track_caller]
    pub fn next_message(&self) -> Value {
        self.peer.next_json()
    }

    /// Returns the word that follows `prefix` in the next message, without any full stop. Notices
    /// of changed factors are skipped, since they are sent in the background.
    #[track_caller]
    pub fn next_word_after(&self, prefix: &str) -> String {
        let mut message = self.next_message();
        while message["text"].as_str().unwrap().starts_with("The way that you log in") {
            message = self.next_message();
        }
        let (_, rest) = message["text"].as_str().unwrap().split_once(prefix).unwrap();
        let word = rest.split_whitespace().next().unwrap();
        word.trim_end_matches('.').into()
    }

    /// Returns the one-time code in the next message.
    #[track_caller]
    pub fn next_code(&self) -> String {
        self.next_word_after("code is ")
    }
}
