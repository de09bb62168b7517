//! A TACACS+ client (RFC 8907) that shares no code with the server. Tests use it for packets that
//! packaged clients cannot send.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use md5::{Digest, Md5};

// Packet types.
pub const AUTHEN: u8 = 1;
pub const AUTHOR: u8 = 2;
pub const ACCT: u8 = 3;

// Header flags.
pub const UNENCRYPTED: u8 = 1;
pub const SINGLE_CONNECT: u8 = 4;

// Kinds of authentication. Each is the action, authen_type and authen_service of a START.
pub const ASCII: [u8; 3] = [1, 1, 1];
pub const PAP: [u8; 3] = [1, 2, 1];
pub const CHAP: [u8; 3] = [1, 3, 3];
pub const MS_CHAP_V2: [u8; 3] = [1, 6, 3];
pub const ENABLE: [u8; 3] = [1, 1, 2];
pub const CHPASS: [u8; 3] = [2, 1, 1];

// The header holds the version, the packet type, the sequence number and the flags in a byte each,
// then the session id and the body's length in four bytes each.
const HEADER_LEN: usize = 12;
const VERSION_OFFSET: usize = 0;
const TYPE_OFFSET: usize = 1;
const SEQUENCE_OFFSET: usize = 2;
const FLAGS_OFFSET: usize = 3;
const SESSION_ID_BYTES: std::ops::Range<usize> = 4..8;
const LENGTH_BYTES: std::ops::Range<usize> = 8..12;

/// Major version 12, minor version 0.
const DEFAULT_VERSION: u8 = 0xc0;

// Where every request says that the user is.
const PORT: &str = "tty1";
const REMOTE_ADDRESS: &str = "192.0.2.7";

/// One TACACS+ connection. A test may change `secret`, `version` and `flags` between packets.
pub struct TacacsTestClient {
    pub reader: Box<dyn Read + Send>,
    pub writer: Box<dyn Write + Send>,
    pub secret: &'static str,
    pub version: u8,
    pub flags: u8,
    /// The id of the last session that was started.
    pub last_session_id: u32,
    /// The sequence number of the last packet that was received.
    pub last_sequence: u8,
}

/// A packet from the server, with its body in clear.
pub struct TacacsTestReply {
    pub header: [u8; HEADER_LEN],
    pub body: Vec<u8>,
}

impl TacacsTestReply {
    pub fn session_id(&self) -> u32 {
        u32::from_be_bytes(self.header[SESSION_ID_BYTES].try_into().unwrap())
    }

    /// Describes the reply in one line: its status, then any message or arguments. An example is
    /// `add priv-lvl=15`.
    pub fn summary(&self) -> String {
        let summary = match self.header[TYPE_OFFSET] {
            AUTHEN => self.authentication_summary(),
            AUTHOR => self.authorization_summary(),
            _ => self.accounting_summary(),
        };
        summary.trim().into()
    }

    /// Reads an authentication REPLY: the status, the flags, two 16-bit lengths, then the message.
    fn authentication_summary(&self) -> String {
        let status = match self.body[0] {
            1 => "pass",
            2 => "fail",
            3 => "getdata",
            4 => "getuser",
            5 => "getpass",
            7 => "error",
            other => panic!("unexpected authentication status {other}"),
        };
        let asks_for_secret = matches!(status, "getdata" | "getpass");
        assert_eq!(self.body[1], u8::from(asks_for_secret), "NOECHO");
        format!("{status} {}", str::from_utf8(&self.body[6..]).unwrap())
    }

    /// Reads an authorization REPLY: the status, the number of arguments, two 16-bit lengths, the
    /// length of each argument, the message, then the arguments.
    fn authorization_summary(&self) -> String {
        let status = match self.body[0] {
            0x01 => "add",
            0x02 => "replace",
            0x10 => "fail",
            0x11 => "error",
            other => panic!("unexpected authorization status {other}"),
        };
        let message_len = u16::from_be_bytes([self.body[2], self.body[3]]);
        assert_eq!(self.body[4..6], [0; 2], "no data");

        let argument_count = usize::from(self.body[1]);
        let (lengths, mut arguments) = self.body[6..].split_at(argument_count);
        let mut words = vec![status];
        if message_len > 0 {
            assert_eq!(status, "fail", "only a refusal has a message");
            let message = arguments.split_off(..usize::from(message_len)).unwrap();
            words.push(str::from_utf8(message).unwrap());
        }
        for length in lengths {
            let argument = arguments.split_off(..usize::from(*length)).unwrap();
            words.push(str::from_utf8(argument).unwrap());
        }
        words.join(" ")
    }

    /// Reads an accounting REPLY: two 16-bit lengths, then the status.
    fn accounting_summary(&self) -> String {
        match self.body[4] {
            1 => "success".into(),
            2 => "error".into(),
            other => panic!("unexpected accounting status {other}"),
        }
    }
}

impl TacacsTestClient {
    /// Connects over TCP, in single-connect mode.
    pub fn new(server: SocketAddr, secret: &'static str) -> Self {
        let stream = TcpStream::connect(server).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self::from_streams(Box::new(stream.try_clone().unwrap()), Box::new(stream), secret)
    }

    /// Uses a connection that is already open, such as a TLS tunnel.
    pub fn from_streams(
        reader: Box<dyn Read + Send>,
        writer: Box<dyn Write + Send>,
        secret: &'static str,
    ) -> Self {
        Self {
            reader,
            writer,
            secret,
            version: DEFAULT_VERSION,
            flags: SINGLE_CONNECT,
            last_session_id: 0,
            last_sequence: 0,
        }
    }

    /// Builds a whole packet: the header, then the obfuscated body.
    pub fn encode_packet(
        &self,
        packet_type: u8,
        session_id: u32,
        sequence: u8,
        body: &[u8],
    ) -> Vec<u8> {
        let mut header = vec![self.version, packet_type, sequence, self.flags];
        header.extend(session_id.to_be_bytes());
        header.extend((body.len() as u32).to_be_bytes());
        let body = self.obfuscate(&header, body);
        [header, body].concat()
    }

    /// XORs a body with the MD5 pad of RFC 8907, section 4.5. Doing so again restores the body.
    fn obfuscate(&self, header: &[u8], body: &[u8]) -> Vec<u8> {
        if header[FLAGS_OFFSET] & UNENCRYPTED != 0 {
            return body.to_vec();
        }
        let mut seed = header[SESSION_ID_BYTES].to_vec();
        seed.extend(self.secret.bytes());
        seed.extend([header[VERSION_OFFSET], header[SEQUENCE_OFFSET]]);

        let pad_blocks = std::iter::successors(Some(Md5::digest(&seed)), |previous| {
            Some(Md5::digest([&seed, &previous[..]].concat()))
        });
        body.iter().zip(pad_blocks.flatten()).map(|(byte, pad)| byte ^ pad).collect()
    }

    /// Writes bytes, and ignores errors: a closed connection shows at the next read.
    pub fn send(&mut self, bytes: &[u8]) {
        self.writer.write_all(bytes).ok();
    }

    /// Reads the next packet. Returns `None` if the server has closed the connection.
    pub fn receive(&mut self) -> Option<TacacsTestReply> {
        let mut header = [0; HEADER_LEN];
        if let Err(error) = self.reader.read_exact(&mut header) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "no reply and no close");
            return None;
        }
        let body_len = u32::from_be_bytes(header[LENGTH_BYTES].try_into().unwrap());
        let mut body = vec![0; body_len as usize];
        self.reader.read_exact(&mut body).unwrap();

        self.last_sequence = header[SEQUENCE_OFFSET];
        Some(TacacsTestReply { header, body: self.obfuscate(&header, &body) })
    }

    /// Sends the next packet of the last session. Returns the reply's summary, or `closed`.
    pub fn exchange(&mut self, packet_type: u8, body: &[u8]) -> String {
        let session_id = self.last_session_id;
        let sequence = self.last_sequence + 1;
        self.send(&self.encode_packet(packet_type, session_id, sequence, body));

        let Some(reply) = self.receive() else {
            return "closed".into();
        };
        assert_eq!(reply.header[VERSION_OFFSET], self.version);
        assert_eq!(reply.header[TYPE_OFFSET], packet_type);
        assert_eq!(reply.header[SEQUENCE_OFFSET], sequence + 1);
        assert_eq!(reply.session_id(), session_id);
        reply.summary()
    }

    /// Sends the first packet of a new session. Returns the reply's summary, or `closed`.
    pub fn start_session(&mut self, packet_type: u8, body: &[u8]) -> String {
        self.last_session_id += 1;
        self.last_sequence = 0;
        self.exchange(packet_type, body)
    }

    pub fn pap_login(&mut self, user: &str, password: &str) -> String {
        self.start_session(AUTHEN, &start_body(PAP, 1, user, password.as_bytes()))
    }

    /// Sends a START of one `kind`, such as [`ASCII`], then a CONTINUE for each answer. Returns the
    /// summary of every reply.
    pub fn run_dialogue(
        &mut self,
        kind: [u8; 3],
        privilege_level: u8,
        user: &str,
        answers: &[&str],
    ) -> Vec<String> {
        let start = start_body(kind, privilege_level, user, b"");
        let mut replies = vec![self.start_session(AUTHEN, &start)];
        for answer in answers {
            replies.push(self.exchange(AUTHEN, &continue_body(answer, 0)));
        }
        replies
    }

    pub fn authorize(&mut self, user: &str, arguments: &[&str]) -> String {
        self.start_session(AUTHOR, &request_body(user, arguments))
    }

    /// Asks to run a command line as Cisco IOS does: the first word is `cmd`, each further word is
    /// a `cmd-arg`, and `<cr>` comes last.
    pub fn authorize_command(&mut self, user: &str, line: &str) -> String {
        let mut words = line.split(' ').chain(["<cr>"]);
        let mut arguments = vec!["service=shell".into(), format!("cmd={}", words.next().unwrap())];
        arguments.extend(words.map(|word| format!("cmd-arg={word}")));
        let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
        self.authorize(user, &arguments)
    }
}

/// Builds the body of an authentication START of one `kind`, such as [`PAP`].
pub fn start_body(kind: [u8; 3], privilege_level: u8, user: &str, data: &[u8]) -> Vec<u8> {
    let [action, authen_type, authen_service] = kind;
    let fields = [user.as_bytes(), PORT.as_bytes(), REMOTE_ADDRESS.as_bytes(), data];

    let mut body = vec![action, privilege_level, authen_type, authen_service];
    body.extend(fields.map(|field| field.len() as u8));
    body.extend(fields.concat());
    body
}

/// Builds the body of an authentication CONTINUE whose `user_msg` is `text`.
pub fn continue_body(text: &str, flags: u8) -> Vec<u8> {
    let data_len: u16 = 0;
    let mut body = Vec::new();
    body.extend((text.len() as u16).to_be_bytes());
    body.extend(data_len.to_be_bytes());
    body.push(flags);
    body.extend(text.bytes());
    body
}

/// Builds the body of an authorization REQUEST. An accounting REQUEST is a byte of flags followed
/// by such a body.
pub fn request_body(user: &str, arguments: &[&str]) -> Vec<u8> {
    const METHOD_TACACS_PLUS: u8 = 6;
    const PRIVILEGE_LEVEL_USER: u8 = 1;
    const TYPE_ASCII: u8 = 1;
    const SERVICE_LOGIN: u8 = 1;
    let fields = [user, PORT, REMOTE_ADDRESS];

    let mut body = vec![METHOD_TACACS_PLUS, PRIVILEGE_LEVEL_USER, TYPE_ASCII, SERVICE_LOGIN];
    body.extend(fields.map(|field| field.len() as u8));
    body.push(arguments.len() as u8);
    body.extend(arguments.iter().map(|argument| argument.len() as u8));
    body.extend(fields.concat().bytes());
    body.extend(arguments.concat().bytes());
    body
}
