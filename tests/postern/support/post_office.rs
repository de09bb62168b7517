//! A mail server, on aiosmtpd, and an SMS gateway.

use std::path::Path;

use super::{PeerScript, TestServer, Value, json, python_script};

pub struct MockMailAndSms {
    peer: PeerScript,
    pub smtp_port: Value,
    pub sms_gateway_url: String,
}

impl MockMailAndSms {
    pub fn start(certificate: Option<&Path>) -> Self {
        let peer = PeerScript::start(python_script("post_office.py").args(certificate));
        let ports = peer.next_json();
        let gateway = format!("http://127.0.0.1:{}", ports["http"]);
        Self { peer, smtp_port: ports["smtp"].clone(), sms_gateway_url: gateway }
    }

    /// Both set up in `server`.
    pub fn start_for(server: &TestServer) -> Self {
        let office = Self::start(None);
        let smtp = json!({ "name": "mail", "address": "127.0.0.1", "port": office.smtp_port, "sender_email": "postern@example.com" });
        server.create("smtpservers/", smtp);
        server.patch("smsgateway/", json!({ "url": format!("{}/sms", office.sms_gateway_url) }));
        office
    }

    /// With `to`, `sender` and `text`.
    #[track_caller]
    pub fn next_message(&self) -> Value {
        self.peer.next_json()
    }

    /// The word that follows `lead` in the next message.
    #[track_caller]
    pub fn next_word_after(&self, lead: &str) -> String {
        let message = self.next_message();
        let (_, rest) = message["text"].as_str().unwrap().split_once(lead).unwrap();
        rest.split_whitespace().next().unwrap().trim_end_matches('.').into()
    }

    #[track_caller]
    pub fn next_code(&self) -> String {
        self.next_word_after("code is ")
    }
}
