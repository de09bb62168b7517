//! Fuzzes the parsers of files, and of the text that the REST API is sent.

use std::sync::LazyLock;

use postern::internals::fuzzed::{
    AddressRange, Dictionary, FreeRadiusFile, GroupChanges, ImportedHash, MacAddress,
    MissingUserAction, RegistrationResponse, SeedFile, Snapshot, UserCsvImport, decode_body, pskc,
    read_clients_file, read_users_file, token_log,
};
use postern::internals::{PasswordStorage, Secret, Timestamp};
use tempfile::NamedTempFile;

use crate::fixture::Fixture;

const ORIGIN: &str = "https://localhost";
const PSKC_PASSPHRASE: &[u8] = b"passphrase";

/// Parses the input as a request body, and as each kind of field that has a syntax of its own.
pub fn api_text(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let registration = serde_json::from_slice::<RegistrationResponse>(input);
    if let Ok(registration) = &registration {
        registration.verify(ORIGIN, |_challenge| true);
    }
    registration.is_ok()
        | decode_body("application/xml", input).is_ok()
        | decode_body("application/json", input).is_ok()
        | ImportedHash::parse(&text).is_ok()
        | MacAddress::parse(input).is_some()
        | Timestamp::parse(&text).is_some()
        | text.parse::<AddressRange>().is_ok()
}

pub fn api_text_seeds() -> Vec<Vec<u8>> {
    let xml_body = concat!(
        r#"<?xml version="1.0" encoding="UTF-8"?>"#,
        r#"<object><a type="list"><value>&lt;b</value></a><c type="null"/></object>"#,
    );
    let webauthn_registration = concat!(
        r#"{"client_data": "e30", "authenticator_data": "AAAA", "#,
        r#""public_key": "AAAA", "algorithm": -7}"#,
    );
    let argon2_hash = concat!(
        "$argon2id$v=19$m=19456,t=2,p=1",
        "$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
    );
    let texts = [
        xml_body,
        webauthn_registration,
        "{SSHA}AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
        argon2_hash,
        "0011.2233.4455",
        "2031-02-03T04:05:06+01:00",
        "192.0.2.1-192.0.2.9",
        "2001:db8::/32",
    ];
    texts.map(Vec::from).into()
}

/// Parses the input as a CSV file of users.
pub fn user_csv(input: &[u8]) -> bool {
    let guess_encoding = "";
    UserCsvImport::parse(
        input,
        guess_encoding,
        ORIGIN,
        MissingUserAction::Keep,
        GroupChanges::Allowed,
    )
    .is_ok()
}

pub fn user_csv_seeds() -> Vec<Vec<u8>> {
    let latin1_without_header = b"user0,A,\xe9,a@example.com,,a-password\n";
    let with_title_and_header =
        "\u{feff}Staff\r\n\r\nUsername;Email;Groups\r\nuser0;\"a@example.com\";\"b\\;c\"\r\n";
    let utf16 = with_title_and_header.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![latin1_without_header.into(), with_title_and_header.into(), utf16]
}

/// Parses the input as a file of OTP tokens, which is PSKC or CSV.
pub fn token_file(input: &[u8]) -> bool {
    let secrets = pskc::DecryptionSecrets { passphrase: PSKC_PASSPHRASE, pre_shared_key: b"" };
    SeedFile::parse(input, &secrets).is_ok()
}

pub fn token_file_seeds() -> Vec<Vec<u8>> {
    let token = pskc::KeyPackage {
        serial: "T".into(),
        is_totp: true,
        seed: Secret::new([7; 20]),
        suite: Some("SHA1".into()),
        digits: Some(6),
        period: Some(30),
        counter: Some(0),
    };
    let pskc_file = pskc::write(&token, PSKC_PASSPHRASE).unwrap();
    let csv_file = format!("serial,seed_hex,digits\nT,{},8\n", "07".repeat(20));
    vec![pskc_file.into(), csv_file.into()]
}

/// Parses the input as each of FreeRADIUS's files: a dictionary, `users` and `clients.conf`.
pub fn freeradius(input: &[u8]) -> bool {
    freeradius_dictionary(input) | freeradius_users_or_clients(input)
}

/// Loads a dictionary, and ignores its includes. Each comment of the form `#VENDOR NAME VALUE` is
/// then encoded as a reply attribute, which lets the fuzzer use what the dictionary defined.
fn freeradius_dictionary(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let mut dictionary = Dictionary::default();
    let is_valid = dictionary.add_file(&text, &mut |_dictionary, _include| Ok(())).is_ok();

    for comment in text.lines().filter_map(|line| line.strip_prefix('#')) {
        let words: Vec<_> = comment.splitn(3, ' ').collect();
        if let [vendor, name, value] = words[..] {
            dictionary.encode_for_reply(vendor, name, value).ok();
        }
    }
    is_valid
}

fn freeradius_users_or_clients(input: &[u8]) -> bool {
    static SCRATCH_FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

    // These parsers follow `$INCLUDE`, which could name any file on the machine.
    if input.contains(&b'$') {
        return false;
    }
    std::fs::write(SCRATCH_FILE.path(), input).unwrap();
    let Ok(file) = FreeRadiusFile::open(SCRATCH_FILE.path(), None) else { return false };
    read_users_file(&file).is_ok() | read_clients_file(&file).is_ok()
}

pub fn freeradius_seeds() -> Vec<Vec<u8>> {
    let users = "user0 Cleartext-Password := \"a\\tb\", Simultaneous-Use := 1\n\
        \tReply-Message = 'hi',\n\
        \tClass += 0x01\n";
    let clients =
        "client nas {\n ipaddr = 192.0.2.0/24 # office\n secret = 'a b'\n limit { max = 1 }\n}\n";
    let dictionary = "VENDOR Own 99999 format=2,1\n\
        BEGIN-VENDOR Own\n\
        ATTRIBUTE Own-A 1 integer has_tag\n\
        VALUE Own-A On 1\n\
        END-VENDOR Own\n\
        #Own Own-A:1 On\n\
        #Default Framed-IPv6-Prefix 2001:db8::/32\n\
        #Default Tunnel-Password:2 x\n";
    vec![users.into(), clients.into(), dictionary.into()]
}

/// Parses the input as the decrypted contents of a backup, which reaches every record's decoder.
pub fn backup(mut input: &[u8]) -> bool {
    let Ok(snapshot) = Snapshot::read_from(&mut input) else { return false };
    snapshot.integrity_errors();
    true
}

pub fn backup_seeds() -> Vec<Vec<u8>> {
    let fixture = Fixture::new(PasswordStorage::Reversible, 1);
    let mut contents = Vec::new();
    fixture.store.view().write_to(&mut contents).unwrap();
    vec![contents]
}

/// Parses the input as the store's log of used one-time codes. A fuzzer would never find the right
/// checksums, so the input is also tried as the entries inside a valid frame.
pub fn token_log(input: &[u8]) -> bool {
    token_log_round_trip(input) | token_log_round_trip(&wrap_in_frame(input))
}

/// Decodes `file`, and asserts that its entries are unchanged by being written and read again.
fn token_log_round_trip(file: &[u8]) -> bool {
    let epoch = 0;
    let Some(entries) = token_log::decode_latest_entries(file, epoch) else { return false };
    let rewritten = token_log::encode_frame(epoch, &entries).unwrap();
    assert_eq!(token_log::decode_latest_entries(&rewritten, epoch), Some(entries));
    true
}

/// Puts a frame header before `entries`. `src/store/token_log.rs` describes the layout.
fn wrap_in_frame(entries: &[u8]) -> Vec<u8> {
    let epoch: u64 = 0;
    let mut frame = Vec::new();
    frame.extend((entries.len() as u32).to_be_bytes());
    frame.extend(epoch.to_be_bytes());
    frame.extend(crc32fast::hash(entries).to_be_bytes());
    let header_checksum = crc32fast::hash(&frame);
    frame.extend(header_checksum.to_be_bytes());
    frame.extend(entries);
    frame
}

pub fn token_log_seeds() -> Vec<Vec<u8>> {
    const FRAME_HEADER_BYTES: usize = 20;
    let frame =
        |epoch| token_log::encode_frame(epoch, &[(2, b"new"), (1, b""), (2, b"newer")]).unwrap();
    let preallocated_zeros = vec![0; 30];
    let whole_file = [frame(0), frame(0), frame(1), preallocated_zeros].concat();
    let entries_alone = frame(0).split_off(FRAME_HEADER_BYTES);
    vec![whole_file, entries_alone]
}
