//! The backup file: a line of text, every entry deflated and sealed, and a SHA-256 of both.
//!
//! The line is `postern-backup VERSION master FINGERPRINT` or `postern-backup VERSION key SALT`.

use std::io::{BufReader, Read};

use data_encoding::HEXLOWER;
use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::crypto::{MasterKey, random};
use crate::model::Timestamp;
use crate::provision::system::usage;
use crate::store::{FORMAT_VERSION, Snapshot, Store};

const MARK: &str = "postern-backup";
const MAX_INFLATED: u64 = 8 << 30;

pub fn file_name(view: &Snapshot, now: Timestamp) -> String {
    format!("postern-{}-{}.backup", usage::installation_serial(view), now.to_compact_string())
}

/// With an empty `key`, only the master key opens it.
pub fn create(store: &Store, key: &[u8]) -> Option<Vec<u8>> {
    let salt = HEXLOWER.encode(&random::bytes::<16>());
    let (how, key) = match key {
        [] => (format!("master {}", store.master_key().fingerprint()), store.master_key()),
        _ => (format!("key {salt}"), &MasterKey::from_passphrase(key, salt.as_bytes())?),
    };
    let mut deflated =
        std::io::BufWriter::new(DeflateEncoder::new(Vec::new(), Compression::fast()));
    store.snapshot().write_to(&mut deflated).ok()?;
    let clear = Zeroizing::new(deflated.into_inner().ok()?.finish().ok()?);
    let mut file = format!("{MARK} {FORMAT_VERSION} {how}\n").into_bytes();
    file.extend(key.encrypt(&file, &clear)?);
    file.extend(Sha256::digest(&file));
    Some(file)
}

/// `key` may also be the text of the master key that a backup with no key was made under.
pub fn decrypt_and_parse(file: &[u8], key: &[u8], master: &MasterKey) -> Result<Snapshot, String> {
    let head = file
        .split_inclusive(|byte| *byte == b'\n')
        .next()
        .and_then(|line| str::from_utf8(line).ok());
    let words: Vec<_> = head.unwrap_or("").split_whitespace().take(5).collect();
    let [MARK, version, how, detail] = *words.as_slice() else {
        return Err("This is not a Postern backup.".into());
    };
    if !version.parse().is_ok_and(|version: u32| version <= FORMAT_VERSION) {
        return Err(
            "This backup is from a newer release. Restore it with that, or a later one.".into()
        );
    }
    let whole = file.split_last_chunk::<32>().filter(|(rest, sum)| Sha256::digest(rest) == **sum);
    let parts = whole.and_then(|(rest, _)| rest.split_at_checked(head.map_or(0, str::len)));
    let (head, sealed) =
        parts.ok_or("The backup is cut short or damaged: its checksum is wrong.")?;

    let given = match how {
        "key" if key.is_empty() => return Err("This backup needs its key.".into()),
        "key" => MasterKey::from_passphrase(key, detail.as_bytes()),
        _ => str::from_utf8(key).ok().and_then(MasterKey::parse),
    };
    let clear = given.as_ref().unwrap_or(master).decrypt(head, sealed).ok_or(match how {
        "key" => "The key is wrong.",
        _ => "This backup is sealed under another master key. Give that as the key.",
    })?;
    let inflated = DeflateDecoder::new(clear.as_slice()).take(MAX_INFLATED);
    let snapshot = Snapshot::read_from(&mut BufReader::new(inflated))
        .map_err(|_| "The backup's records are unreadable.")?;
    snapshot
        .integrity_errors()
        .first()
        .map_or(Ok(()), |fault| Err(format!("In the backup, {fault}.")))?;
    Ok(snapshot)
}
