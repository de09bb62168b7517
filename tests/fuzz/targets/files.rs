//! The readers of files, and of what the API is sent.

use std::sync::LazyLock;

use postern::internals::fuzzed::*;
use postern::internals::*;

use crate::fixture::Fixture;

pub fn api_text(data: &[u8]) -> bool {
    let text = String::from_utf8_lossy(data);
    let key = serde_json::from_slice::<RegistrationResponse>(data)
        .map(|key| key.verify("https://localhost", |_| true));
    key.is_ok()
        | decode_body("application/xml", data).is_ok()
        | decode_body("application/json", data).is_ok()
        | ImportedHash::parse(&text).is_ok()
        | MacAddress::parse(data).is_some()
        | Timestamp::parse(&text).is_some()
        | text.parse::<AddressRange>().is_ok()
}

pub fn api_text_seeds() -> Vec<Vec<u8>> {
    let texts = [
        r#"<?xml version="1.0" encoding="UTF-8"?><object><a type="list"><value>&lt;b</value></a><c type="null"/></object>"#,
        r#"{"client_data": "e30", "authenticator_data": "AAAA", "public_key": "AAAA", "algorithm": -7}"#,
        "{SSHA}AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
        "$argon2id$v=19$m=19456,t=2,p=1$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA",
        "0011.2233.4455",
        "2031-02-03T04:05:06+01:00",
        "192.0.2.1-192.0.2.9",
        "2001:db8::/32",
    ];
    texts.map(Vec::from).into()
}

pub fn users(data: &[u8]) -> bool {
    UserCsvImport::parse(data, "", "https://localhost", MissingUserAction::Keep, true).is_ok()
}

pub fn users_seeds() -> Vec<Vec<u8>> {
    let titled =
        "\u{feff}Staff\r\n\r\nUsername;Email;Groups\r\nuser0;\"a@example.com\";\"b\\;c\"\r\n";
    vec![
        b"user0,A,\xe9,a@example.com,,a-password\n".into(),
        titled.into(),
        titled.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ]
}

pub fn tokens(data: &[u8]) -> bool {
    SeedFile::parse(
        data,
        &pskc::DecryptionSecrets { passphrase: b"passphrase", pre_shared_key: b"" },
    )
    .is_ok()
}

pub fn tokens_seeds() -> Vec<Vec<u8>> {
    let (serial, seed, suite) = ("T".into(), Secret::new([7; 20]), Some("SHA1".into()));
    let (digits, period, counter) = (Some(6), Some(30), Some(0));
    let key = pskc::KeyPackage { serial, is_totp: true, seed, suite, digits, period, counter };
    vec![
        pskc::write(&key, b"passphrase").unwrap().into(),
        format!("serial,seed_hex,digits\nT,{},8\n", "07".repeat(20)).into(),
    ]
}

/// Users, clients and dictionaries.
pub fn freeradius(data: &[u8]) -> bool {
    static FILE: LazyLock<tempfile::NamedTempFile> =
        LazyLock::new(|| tempfile::NamedTempFile::new().unwrap());
    let (text, mut dictionary) = (String::from_utf8_lossy(data), Dictionary::default());
    let is_dictionary = dictionary.load(&text, &mut |_, _, _| Ok(())).is_ok();
    for line in text.lines().filter_map(|line| line.strip_prefix('#')) {
        if let [vendor, name, value] = line.splitn(3, ' ').collect::<Vec<_>>()[..] {
            dictionary.encode_reply_attribute(vendor, name, value).ok();
        }
    }
    // An include could name any file on the machine.
    if data.contains(&b'$') {
        return is_dictionary;
    }
    std::fs::write(FILE.path(), data).unwrap();
    let is_read = |file| read_users_file(&file).is_ok() | read_clients_file(&file).is_ok();
    is_dictionary | FreeRadiusFile::open(FILE.path(), None).is_ok_and(is_read)
}

pub fn freeradius_seeds() -> Vec<Vec<u8>> {
    let texts = [
        "user0 Cleartext-Password := \"a\\tb\", Simultaneous-Use := 1\n\tReply-Message = 'hi',\n\tClass += 0x01\n",
        "client nas {\n ipaddr = 192.0.2.0/24 # office\n secret = 'a b'\n limit { max = 1 }\n}\n",
        "VENDOR Own 99999 format=2,1\nBEGIN-VENDOR Own\nATTRIBUTE Own-A 1 integer has_tag\nVALUE Own-A On 1\nEND-VENDOR Own\n\
        #Own Own-A:1 On\n#Default Framed-IPv6-Prefix 2001:db8::/32\n#Default Tunnel-Password:2 x\n",
    ];
    texts.map(Vec::from).into()
}

/// What is inside the seal, and so every record's decoding.
pub fn backup(mut data: &[u8]) -> bool {
    Snapshot::read_from(&mut data).map(|snapshot| snapshot.integrity_errors()).is_ok()
}

pub fn backup_seeds() -> Vec<Vec<u8>> {
    let mut bytes = Vec::new();
    Fixture::new(PasswordStorage::Reversible, 1).store.view().write_to(&mut bytes).unwrap();
    vec![bytes]
}

/// As a whole file, and as the entries of a frame with the right checksums, which no fuzzer finds.
pub fn used_codes(data: &[u8]) -> bool {
    let length = (data.len() as u32).to_be_bytes();
    let head = [&length[..], &[0; 8], &crc32fast::hash(data).to_be_bytes()].concat();
    let framed = [&head, &crc32fast::hash(&head).to_be_bytes()[..], data].concat();
    let read = [data, &framed].map(|file| token_log::decode_latest_entries(file, 0));
    for entries in read.iter().flatten() {
        let rewritten = token_log::encode_frame(0, entries).unwrap();
        assert_eq!(token_log::decode_latest_entries(&rewritten, 0).as_ref(), Some(entries));
    }
    read.iter().any(Option::is_some)
}

pub fn used_codes_seeds() -> Vec<Vec<u8>> {
    let frame =
        |epoch| token_log::encode_frame(epoch, &[(2, b"new"), (1, b""), (2, b"newer")]).unwrap();
    vec![[frame(0), frame(0), frame(1), vec![0; 30]].concat(), frame(0).split_off(20)]
}
