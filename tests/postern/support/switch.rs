//! A TACACS+ client that shares no code with the server, for what packaged clients cannot send.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use md5::{Digest, Md5};

pub const AUTHEN: u8 = 1;
pub const AUTHOR: u8 = 2;
pub const ACCT: u8 = 3;
pub const UNENCRYPTED: u8 = 1;
pub const SINGLE_CONNECT: u8 = 4;

/// The action, type and service of a START.
pub const ASCII: [u8; 3] = [1, 1, 1];
pub const PAP: [u8; 3] = [1, 2, 1];
pub const CHAP: [u8; 3] = [1, 3, 3];
pub const MS_CHAP_V2: [u8; 3] = [1, 6, 3];
pub const ENABLE: [u8; 3] = [1, 1, 2];
pub const CHPASS: [u8; 3] = [2, 1, 1];

pub struct TacacsTestClient {
    pub reader: Box<dyn Read + Send>,
    pub writer: Box<dyn Write + Send>,
    pub secret: &'static str,
    pub version: u8,
    pub flags: u8,
    /// The last session that was started, and the last sequence number heard.
    pub last_session_and_sequence: (u32, u8),
}

pub struct TacacsTestReply {
    pub header: [u8; 12],
    pub body: Vec<u8>,
}

impl TacacsTestReply {
    pub fn session_id(&self) -> u32 {
        u32::from_be_bytes(self.header[4..8].try_into().unwrap())
    }

    /// The status, then any message or arguments.
    pub fn summary(&self) -> String {
        let body = &self.body;
        let (status, mut words) = match self.header[1] {
            AUTHEN => {
                let names = ["", "pass", "fail", "getdata", "getuser", "getpass", "", "error"];
                assert_eq!(body[1], u8::from([3, 5].contains(&body[0])), "NOECHO");
                (names[usize::from(body[0])], vec![&body[6..]])
            }
            AUTHOR => {
                assert_eq!(body[2..6], [0; 4], "no message");
                let (lengths, mut rest) = body[6..].split_at(body[1].into());
                let words = lengths.iter().map(|n| rest.split_off(..usize::from(*n)).unwrap());
                let names = [(1, "add"), (2, "replace"), (0x10, "fail"), (0x11, "error")];
                (names.iter().find(|name| name.0 == body[0]).unwrap().1, words.collect())
            }
            _ => (["", "success", "error"][usize::from(body[4])], Vec::new()),
        };
        words.insert(0, status.as_bytes());
        String::from_utf8(words.join(&b' ')).unwrap().trim().into()
    }
}

impl TacacsTestClient {
    /// In single-connect mode.
    pub fn new(server: SocketAddr, secret: &'static str) -> Self {
        let stream = TcpStream::connect(server).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self::from_streams(Box::new(stream.try_clone().unwrap()), Box::new(stream), secret)
    }

    pub fn from_streams(
        from: Box<dyn Read + Send>,
        to: Box<dyn Write + Send>,
        secret: &'static str,
    ) -> Self {
        Self {
            reader: from,
            writer: to,
            secret,
            version: 0xc0,
            flags: SINGLE_CONNECT,
            last_session_and_sequence: (0, 0),
        }
    }

    pub fn encode_packet(&self, kind: u8, session: u32, sequence: u8, body: &[u8]) -> Vec<u8> {
        let (session, length) = (session.to_be_bytes(), (body.len() as u32).to_be_bytes());
        let head = [[self.version, kind, sequence, self.flags], session, length].concat();
        [head.clone(), self.mask(&head, body)].concat()
    }

    fn mask(&self, head: &[u8], body: &[u8]) -> Vec<u8> {
        let seed = [&head[4..8], self.secret.as_bytes(), &[head[0], head[2]]].concat();
        let pads = std::iter::successors(Some(Md5::digest(&seed)), |last| {
            Some(Md5::digest([&seed, &last[..]].concat()))
        });
        let on = if head[3] & UNENCRYPTED == 0 { 0xff } else { 0 };
        body.iter().zip(pads.flatten()).map(|(byte, pad)| byte ^ (pad & on)).collect()
    }

    /// A closed connection shows at the next read.
    pub fn send(&mut self, bytes: &[u8]) {
        self.writer.write_all(bytes).ok();
    }

    /// `None` once the server has closed the connection.
    pub fn receive(&mut self) -> Option<TacacsTestReply> {
        let mut head = [0; 12];
        if let Err(error) = self.reader.read_exact(&mut head) {
            assert_ne!(error.kind(), std::io::ErrorKind::WouldBlock, "no reply and no close");
            return None;
        }
        let mut body = vec![0; u32::from_be_bytes(head[8..].try_into().unwrap()) as usize];
        self.reader.read_exact(&mut body).unwrap();
        self.last_session_and_sequence.1 = head[2];
        Some(TacacsTestReply { body: self.mask(&head, &body), header: head })
    }

    /// Sends the next packet of the last session.
    pub fn exchange(&mut self, kind: u8, body: &[u8]) -> String {
        let (session, sequence) =
            (self.last_session_and_sequence.0, self.last_session_and_sequence.1 + 1);
        self.send(&self.encode_packet(kind, session, sequence, body));
        let Some(heard) = self.receive() else { return "closed".into() };
        assert_eq!(heard.header[..3], [self.version, kind, sequence + 1]);
        assert_eq!(heard.session_id(), session);
        heard.summary()
    }

    pub fn start_session(&mut self, kind: u8, body: &[u8]) -> String {
        self.last_session_and_sequence = (self.last_session_and_sequence.0 + 1, 0);
        self.exchange(kind, body)
    }

    pub fn pap_login(&mut self, user: &str, password: &str) -> String {
        self.start_session(AUTHEN, &start_body(PAP, 1, user, password.as_bytes()))
    }

    /// Each reply to a START and to the answers that follow it.
    pub fn run_dialogue(
        &mut self,
        how: [u8; 3],
        level: u8,
        user: &str,
        answers: &[&str],
    ) -> Vec<String> {
        let first = self.start_session(AUTHEN, &start_body(how, level, user, b""));
        let rest = answers.iter().map(|text| self.exchange(AUTHEN, &continue_body(text, 0)));
        [first].into_iter().chain(rest).collect()
    }

    pub fn authorize(&mut self, user: &str, arguments: &[&str]) -> String {
        self.start_session(AUTHOR, &request_body(user, arguments))
    }

    /// As IOS sends it.
    pub fn authorize_command(&mut self, user: &str, line: &str) -> String {
        let names = ["cmd"].into_iter().chain(std::iter::repeat("cmd-arg"));
        let words =
            names.zip(line.split(' ').chain(["<cr>"])).map(|(n, word)| format!("{n}={word}"));
        let words: Vec<_> = ["service=shell".into()].into_iter().chain(words).collect();
        self.authorize(user, &words.iter().map(String::as_str).collect::<Vec<_>>())
    }
}

pub fn start_body([action, kind, service]: [u8; 3], level: u8, user: &str, data: &[u8]) -> Vec<u8> {
    let head = [action, level, kind, service, user.len() as u8, 4, 9, data.len() as u8];
    [&head, user.as_bytes(), b"tty1192.0.2.7", data].concat()
}

pub fn continue_body(text: &str, flags: u8) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes()[..], &[0, 0, flags], text.as_bytes()].concat()
}

pub fn request_body(user: &str, arguments: &[&str]) -> Vec<u8> {
    let mut body = vec![6, 1, 1, 1, user.len() as u8, 4, 9, arguments.len() as u8];
    body.extend(arguments.iter().map(|argument| argument.len() as u8));
    body.extend([user, "tty1192.0.2.7", &arguments.concat()].concat().bytes());
    body
}
