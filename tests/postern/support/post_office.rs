//! A mail server, on aiosmtpd, and an SMS gateway.

use std::path::Path;

use super::{Peer, Server, Value, json, python};

pub struct PostOffice {
    peer: Peer,
    pub smtp: Value,
    pub gateway: String,
}

impl PostOffice {
    pub fn start(certificate: Option<&Path>) -> Self {
        let peer = Peer::start(python("post_office.py").args(certificate));
        let ports = peer.next();
        let gateway = format!("http://127.0.0.1:{}", ports["http"]);
        Self { peer, smtp: ports["smtp"].clone(), gateway }
    }

    /// Both set up in `server`.
    pub fn of(server: &Server) -> Self {
        let office = Self::start(None);
        let smtp = json!({ "name": "mail", "address": "127.0.0.1", "port": office.smtp, "sender_email": "postern@example.com" });
        server.create("smtpservers/", smtp);
        server.patch("smsgateway/", json!({ "url": format!("{}/sms", office.gateway) }));
        office
    }

    /// With `to`, `sender` and `text`.
    #[track_caller]
    pub fn next(&self) -> Value {
        self.peer.next()
    }

    /// The word that follows `lead` in the next message.
    #[track_caller]
    pub fn word_after(&self, lead: &str) -> String {
        let message = self.next();
        let (_, rest) = message["text"].as_str().unwrap().split_once(lead).unwrap();
        rest.split_whitespace().next().unwrap().trim_end_matches('.').into()
    }

    #[track_caller]
    pub fn code(&self) -> String {
        self.word_after("code is ")
    }
}
