//! Writes and reads backup files.
//!
//! A backup file has three parts:
//!
//! 1. A header, which is one line of text. It is `postern-backup VERSION master FINGERPRINT` if the
//!    master key encrypts the backup, or `postern-backup VERSION key SALT` if a passphrase does.
//! 2. Every entry of the store, deflated and then encrypted. The header is the associated data.
//! 3. A SHA-256 of the first two parts, which tells a damaged file from a wrong key.

use std::io::{BufReader, BufWriter, Read};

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

/// The first word of the header.
const MAGIC: &str = "postern-backup";
const SALT_BYTES: usize = 16;
const CHECKSUM_BYTES: usize = 32;
/// The most that a backup may inflate to, since a small file could otherwise inflate without end.
const MAX_INFLATED_BYTES: u64 = 8 << 30;

/// Why a backup file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum BackupFileError {
    #[error("This is not a Postern backup.")]
    NotABackup,
    #[error("This backup is from a newer release. Restore it with that, or a later one.")]
    NewerFormat,
    #[error("The backup is cut short or damaged: its checksum is wrong.")]
    WrongChecksum,
    #[error("This backup needs its key.")]
    MissingPassphrase,
    #[error("The key is wrong.")]
    WrongPassphrase,
    #[error("This backup is encrypted under another master key. Give that as the key.")]
    WrongMasterKey,
    #[error("A backup may unpack to at most {} GiB.", MAX_INFLATED_BYTES >> 30)]
    TooLarge,
    #[error("The backup's records are unreadable.")]
    UnreadableRecords,
    /// Holds the first of the snapshot's [integrity errors](Snapshot::integrity_errors).
    #[error("In the backup, {0}.")]
    InconsistentRecords(String),
}

/// Returns the name for a backup that is made at `now`.
pub fn file_name(snapshot: &Snapshot, now: Timestamp) -> String {
    format!("postern-{}-{}.backup", usage::installation_serial(snapshot), now.to_compact_string())
}

/// Makes a backup file, encrypted under `passphrase`, or under the master key if that is empty.
pub fn create(store: &Store, passphrase: &[u8]) -> Option<Vec<u8>> {
    if passphrase.is_empty() {
        let master_key = store.master_key();
        return encode(store, master_key, &format!("master {}", master_key.fingerprint()));
    }
    let salt = HEXLOWER.encode(&random::bytes::<SALT_BYTES>());
    let key = MasterKey::from_passphrase(passphrase, salt.as_bytes())?;
    encode(store, &key, &format!("key {salt}"))
}

/// Builds the file. `key_description` is the last two words of the header.
fn encode(store: &Store, key: &MasterKey, key_description: &str) -> Option<Vec<u8>> {
    let mut deflater = BufWriter::new(DeflateEncoder::new(Vec::new(), Compression::fast()));
    store.snapshot().write_to(&mut deflater).ok()?;
    let plaintext = Zeroizing::new(deflater.into_inner().ok()?.finish().ok()?);

    let mut file = format!("{MAGIC} {FORMAT_VERSION} {key_description}\n").into_bytes();
    let ciphertext = key.encrypt(&file, &plaintext)?;
    file.extend(ciphertext);
    let checksum = Sha256::digest(&file);
    file.extend(checksum);
    Some(file)
}

/// Checks and decrypts a backup file, and returns its records.
///
/// `given_key` is the backup's passphrase. If the backup has none, `given_key` may be the text of
/// the master key that it was made under. Otherwise this installation's `master_key` is tried.
pub fn read(
    file: &[u8],
    given_key: &[u8],
    master_key: &MasterKey,
) -> Result<Snapshot, BackupFileError> {
    let header = BackupHeader::parse(file)?;
    let ciphertext = verify_checksum(file)
        .and_then(|contents| contents.get(header.line.len()..))
        .ok_or(BackupFileError::WrongChecksum)?;

    let (key, wrong_key_error) = match header.passphrase_salt {
        Some(salt) => {
            if given_key.is_empty() {
                return Err(BackupFileError::MissingPassphrase);
            }
            let key = MasterKey::from_passphrase(given_key, salt.as_bytes());
            (key, BackupFileError::WrongPassphrase)
        }
        None => {
            let key = str::from_utf8(given_key).ok().and_then(MasterKey::parse);
            (key, BackupFileError::WrongMasterKey)
        }
    };
    let key = key.as_ref().unwrap_or(master_key);
    let plaintext = key.decrypt(header.line.as_bytes(), ciphertext).ok_or(wrong_key_error)?;

    let mut inflated = DeflateDecoder::new(plaintext.as_slice()).take(MAX_INFLATED_BYTES + 1);
    let result = Snapshot::read_from(&mut BufReader::new(&mut inflated));
    // The limit may fall between two records, where it would pass for the end of the backup.
    if inflated.limit() == 0 {
        return Err(BackupFileError::TooLarge);
    }
    let snapshot = result.map_err(|_| BackupFileError::UnreadableRecords)?;
    if let Some(error) = snapshot.integrity_errors().into_iter().next() {
        return Err(BackupFileError::InconsistentRecords(error));
    }
    Ok(snapshot)
}

/// The first line of a backup file.
struct BackupHeader<'a> {
    /// The whole line, including its newline.
    line: &'a str,
    /// The salt for the passphrase, or `None` if a master key encrypts the backup.
    passphrase_salt: Option<&'a str>,
}

impl<'a> BackupHeader<'a> {
    fn parse(file: &'a [u8]) -> Result<Self, BackupFileError> {
        let line = file.split_inclusive(|byte| *byte == b'\n').next().unwrap_or_default();
        let line = str::from_utf8(line).map_err(|_| BackupFileError::NotABackup)?;
        // A header has four words, so a fifth is enough to refuse a long line.
        let words: Vec<_> = line.split_whitespace().take(5).collect();
        let [MAGIC, version, key_type, key_parameter] = *words.as_slice() else {
            return Err(BackupFileError::NotABackup);
        };
        if !version.parse().is_ok_and(|version: u32| version <= FORMAT_VERSION) {
            return Err(BackupFileError::NewerFormat);
        }
        Ok(Self { line, passphrase_salt: (key_type == "key").then_some(key_parameter) })
    }
}

/// Returns `file` without its checksum, or `None` if the checksum is wrong.
fn verify_checksum(file: &[u8]) -> Option<&[u8]> {
    let (contents, checksum) = file.split_last_chunk::<CHECKSUM_BYTES>()?;
    (Sha256::digest(contents) == *checksum).then_some(contents)
}
