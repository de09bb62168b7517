//! A mail server, on aiosmtpd, and an SMS gateway.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::{Process, Server, Value, json, python};

pub struct PostOffice {
    _process: Process,
    lines: Receiver<Value>,
    pub smtp: Value,
    pub gateway: String,
}

impl PostOffice {
    pub fn start(certificate: Option<&Path>) -> Self {
        let mut command = python("post_office.py");
        let child = command.args(certificate).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        let (mut process, (send, lines)) = (Process(child.expect("use tests/run")), channel());
        let output = BufReader::new(process.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        std::thread::spawn(move || {
            output.map(|line| line.parse::<Value>().unwrap()).try_for_each(|line| send.send(line))
        });
        let ports = lines.recv().expect("use tests/run");
        let gateway = format!("http://127.0.0.1:{}", ports["http"]);
        Self { _process: process, lines, smtp: ports["smtp"].clone(), gateway }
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
        self.lines.recv_timeout(Duration::from_secs(20)).expect("no message came")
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
