//! Imports hardware tokens from their vendor's seed file, which is PSKC (RFC 6030) or CSV.

use std::ops::RangeInclusive;

use data_encoding::HEXLOWER_PERMISSIVE;

use super::tokens;
use crate::crypto::Secret;
use crate::model::contact::TextRules;
use crate::model::{OtpAlgorithm, OtpKind, Token, TokenFormFactor};
use crate::store::{Transaction, ValidationError};
use crate::wire::pskc::{self, DecryptionSecrets, KeyPackage, PskcError};
use crate::wire::sheet::{Sheet, SheetError, SheetLayout, SheetRow};
use crate::wire::text;

/// An empty encoding label has the parser detect the file's encoding.
const DETECT_ENCODING: &str = "";
const MAX_TOKENS: usize = 100_000;
const DEFAULT_DIGITS: u64 = 6;
const DIGITS_RANGE: RangeInclusive<u64> = 6..=8;
const COUNTER_RANGE: RangeInclusive<u64> = 0..=i64::MAX.cast_unsigned();
const PERIOD_SECONDS_RANGE: RangeInclusive<u64> = 10..=300;

/// A file is refused if the heading of an unknown column contains one of these. Such a column
/// probably affects the codes, and to ignore it would leave tokens whose codes never match.
const SIGNIFICANT_HEADING_PARTS: [&str; 9] =
    ["step", "interval", "period", "length", "digit", "algo", "hash", "count", "kind"];

/// The reason why a seed file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum SeedFileError {
    #[error(transparent)]
    Pskc(#[from] PskcError),
    #[error(transparent)]
    Csv(#[from] SheetError),
    #[error(
        "The column \"{0}\" is not known. Head it period, digits, algorithm, counter or kind, or remove it."
    )]
    UnknownColumn(String),
    #[error("Row {number}, {error}")]
    Row { number: usize, error: SeedRowError },
    #[error("The file must hold from 1 to {MAX_TOKENS} tokens.")]
    TokenCount,
}

/// The reason why a row of a CSV seed file cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum SeedRowError {
    #[error("{column}: This must be a whole number.")]
    NotANumber { column: &'static str },
    #[error("seed: This must be hexadecimal or Base32.")]
    InvalidSeed,
    #[error("seed: This could be hexadecimal or Base32. Head the column seed_hex or seed_base32.")]
    AmbiguousSeed,
    #[error("kind: This must be totp or hotp.")]
    UnknownKind,
}

/// The tokens of a seed file, parsed but not yet stored.
pub struct SeedFile(Vec<SeedEntry>);

struct SeedEntry {
    /// Where the token is in the file, such as "Row 3". An error message starts with this.
    location: String,
    key: KeyPackage,
}

impl SeedFile {
    /// Parses a file. `secrets` decrypt the seeds of a PSKC file.
    pub fn parse(bytes: &[u8], secrets: &DecryptionSecrets<'_>) -> Result<Self, SeedFileError> {
        let text = text::decode_file_lenient(bytes);
        let text = text.trim_start();
        let entries =
            if text.starts_with('<') { parse_pskc(text, secrets)? } else { parse_csv(bytes)? };
        if entries.is_empty() || entries.len() > MAX_TOKENS {
            return Err(SeedFileError::TokenCount);
        }
        Ok(Self(entries))
    }

    /// Stores every token, and returns how many there were.
    pub fn import(&self, transaction: &mut Transaction) -> Result<usize, ValidationError> {
        for SeedEntry { location, key } in &self.0 {
            if let Err(error) = create_token(transaction, key) {
                let field = error.field.unwrap_or("token");
                return Err(ValidationError::new(format!(
                    "{location}, {field}: {}",
                    error.message
                )));
            }
        }
        Ok(self.0.len())
    }
}

fn parse_pskc(xml: &str, secrets: &DecryptionSecrets<'_>) -> Result<Vec<SeedEntry>, SeedFileError> {
    let keys = pskc::parse(xml, secrets)?;
    let entries = keys.into_iter().enumerate().map(|(index, key)| SeedEntry {
        location: format!("Key {} ({})", index + 1, key.serial),
        key,
    });
    Ok(entries.collect())
}

#[derive(Clone, Copy, PartialEq)]
enum SeedColumn {
    Serial,
    /// A seed whose encoding has to be guessed.
    Seed,
    HexSeed,
    Base32Seed,
    Period,
    Kind,
    Algorithm,
    Digits,
    Counter,
}

impl SeedColumn {
    fn from_heading(heading: &str) -> Option<Self> {
        match heading {
            "serial" | "serialnumber" | "serialno" => Some(Self::Serial),
            "seed" | "secret" | "secretkey" | "key" => Some(Self::Seed),
            "seedhex" | "secrethex" => Some(Self::HexSeed),
            "seedbase32" | "secretbase32" => Some(Self::Base32Seed),
            "period" | "interval" | "timeinterval" | "timestep" => Some(Self::Period),
            "kind" | "type" => Some(Self::Kind),
            "algorithm" | "hash" => Some(Self::Algorithm),
            "digits" | "length" => Some(Self::Digits),
            "counter" => Some(Self::Counter),
            _ => None,
        }
    }
}

const LAYOUT: SheetLayout<SeedColumn> = SheetLayout {
    column_for_heading: SeedColumn::from_heading,
    key_column: SeedColumn::Serial,
    headerless_orders: &[
        &[SeedColumn::Serial, SeedColumn::Seed, SeedColumn::Period],
        &[SeedColumn::Serial, SeedColumn::Seed],
    ],
    mismatch_message: "The file must be PSKC, or CSV with the columns serial and seed.",
    max_rows: MAX_TOKENS,
};

fn parse_csv(bytes: &[u8]) -> Result<Vec<SeedEntry>, SeedFileError> {
    let sheet = LAYOUT.parse(bytes, DETECT_ENCODING)?;
    for heading in &sheet.ignored_headings {
        let lower_case = heading.to_lowercase();
        if SIGNIFICANT_HEADING_PARTS.iter().any(|part| lower_case.contains(part)) {
            return Err(SeedFileError::UnknownColumn(heading.clone()));
        }
    }
    let mut entries = Vec::new();
    for row in &sheet.rows {
        let number = row.number;
        let key = SeedRow { sheet: &sheet, row }
            .parse()
            .map_err(|error| SeedFileError::Row { number, error })?;
        entries.push(SeedEntry { location: format!("Row {number}"), key });
    }
    Ok(entries)
}

/// One row of a CSV seed file.
struct SeedRow<'a> {
    sheet: &'a Sheet<SeedColumn>,
    row: &'a SheetRow,
}

impl SeedRow<'_> {
    fn parse(&self) -> Result<KeyPackage, SeedRowError> {
        let seed = self.seed()?;
        let counter = self.number(SeedColumn::Counter, "counter")?;
        let is_totp = match self.cell(SeedColumn::Kind).map(str::to_lowercase).as_deref() {
            Some("totp") => true,
            Some("hotp") => false,
            Some(_) => return Err(SeedRowError::UnknownKind),
            // Only an HOTP token has a counter.
            None => counter.is_none(),
        };
        Ok(KeyPackage {
            serial: self.cell(SeedColumn::Serial).unwrap_or("").into(),
            is_totp,
            seed,
            suite: self.cell(SeedColumn::Algorithm).map(String::from),
            digits: self.number(SeedColumn::Digits, "digits")?,
            period: self.number(SeedColumn::Period, "period")?,
            counter,
        })
    }

    /// Returns a trimmed cell, or `None` if it is missing or empty.
    fn cell(&self, wanted: SeedColumn) -> Option<&str> {
        let (_, cell) = self.sheet.cells(self.row).find(|(column, _)| *column == wanted)?;
        Some(cell.trim()).filter(|cell| !cell.is_empty())
    }

    fn number(&self, column: SeedColumn, name: &'static str) -> Result<Option<u64>, SeedRowError> {
        let Some(cell) = self.cell(column) else {
            return Ok(None);
        };
        let number = cell.parse().map_err(|_| SeedRowError::NotANumber { column: name })?;
        Ok(Some(number))
    }

    /// Decodes the seed, which must be valid in exactly one of the two encodings.
    fn seed(&self) -> Result<Secret, SeedRowError> {
        let as_hex = self.hex(SeedColumn::HexSeed).or_else(|| self.hex(SeedColumn::Seed));
        let as_base32 =
            self.base32(SeedColumn::Base32Seed).or_else(|| self.base32(SeedColumn::Seed));
        match (as_hex, as_base32) {
            (Some(seed), None) | (None, Some(seed)) => Ok(seed),
            (None, None) => Err(SeedRowError::InvalidSeed),
            (Some(_), Some(_)) => Err(SeedRowError::AmbiguousSeed),
        }
    }

    fn hex(&self, column: SeedColumn) -> Option<Secret> {
        let digits = self.cell(column)?.replace(' ', "");
        HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok().map(Secret::new)
    }

    fn base32(&self, column: SeedColumn) -> Option<Secret> {
        Token::parse_seed(self.cell(column)?)
    }
}

fn create_token(transaction: &mut Transaction, key: &KeyPackage) -> Result<(), ValidationError> {
    TextRules::SERIAL
        .check(&key.serial)
        .map_err(|error| ValidationError::for_field("serial", error.to_string()))?;
    // Excel shows a long number as 1.23E+12, and saves it so.
    if key.serial.is_empty() || key.serial.contains("E+") {
        return Err(ValidationError::for_field(
            "serial",
            "This is missing, or a spreadsheet has rounded it.",
        ));
    }
    let token = Token {
        serial: key.serial.clone(),
        form_factor: TokenFormFactor::Hardware,
        kind: if key.is_totp { OtpKind::Totp } else { OtpKind::Hotp },
        seed: key.seed.clone(),
        algorithm: parse_algorithm(key.suite.as_deref().unwrap_or("SHA1"))?,
        digits: check_range("digits", key.digits.unwrap_or(DEFAULT_DIGITS), DIGITS_RANGE)? as u8,
        initial_counter: check_range("counter", key.counter.unwrap_or(0), COUNTER_RANGE)?,
        ..Token::default()
    };
    let period = match key.period {
        Some(period) if key.is_totp => {
            Some(check_range("period", period, PERIOD_SECONDS_RANGE)? as u32)
        }
        _ => None,
    };
    tokens::create(transaction, token, period)?;
    Ok(())
}

/// Reads a name such as `SHA1`, `sha-256` or `HMAC-SHA512`.
fn parse_algorithm(name: &str) -> Result<OtpAlgorithm, ValidationError> {
    let name = name.to_uppercase().replace('-', "");
    let algorithm = OtpAlgorithm::ALL.into_iter().find(|known| name.ends_with(known.name()));
    algorithm.ok_or_else(|| {
        ValidationError::for_field("algorithm", "This must be SHA1, SHA256 or SHA512.")
    })
}

fn check_range(
    field: &'static str,
    value: u64,
    range: RangeInclusive<u64>,
) -> Result<u64, ValidationError> {
    if !range.contains(&value) {
        let message = format!("This must be from {} to {}.", range.start(), range.end());
        return Err(ValidationError::for_field(field, message));
    }
    Ok(value)
}
