//! Hardware tokens from their vendor's file: PSKC or CSV.

use data_encoding::HEXLOWER_PERMISSIVE;

use crate::crypto::Secret;
use crate::model::contact::TextRules;
use crate::model::{OtpAlgorithm, OtpKind, Token, TokenFormFactor};
use crate::provision::mfa::tokens;
use crate::store::{Transaction, ValidationError};
use crate::wire::pskc::{self, DecryptionSecrets, KeyPackage};
use crate::wire::sheet::{Sheet, SheetLayout, SheetRow};
use crate::wire::text;

const MAX_TOKENS: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum SeedColumn {
    Serial,
    Seed,
    Hex,
    Base32,
    Period,
    Kind,
    Algorithm,
    Digits,
    Counter,
}

const LAYOUT: SheetLayout<SeedColumn> = SheetLayout {
    column_for_heading: |heading| {
        Some(match heading {
            "serial" | "serialnumber" | "serialno" => SeedColumn::Serial,
            "seed" | "secret" | "secretkey" | "key" => SeedColumn::Seed,
            "seedhex" | "secrethex" => SeedColumn::Hex,
            "seedbase32" | "secretbase32" => SeedColumn::Base32,
            "period" | "interval" | "timeinterval" | "timestep" => SeedColumn::Period,
            "kind" | "type" => SeedColumn::Kind,
            "algorithm" | "hash" => SeedColumn::Algorithm,
            "digits" | "length" => SeedColumn::Digits,
            "counter" => SeedColumn::Counter,
            _ => return None,
        })
    },
    key_column: SeedColumn::Serial,
    headerless_orders: &[
        &[SeedColumn::Serial, SeedColumn::Seed, SeedColumn::Period],
        &[SeedColumn::Serial, SeedColumn::Seed],
    ],
    mismatch_message: "The file must be PSKC, or CSV with the columns serial and seed.",
};

/// Each token, with where it is in the file.
pub struct SeedFile(Vec<(String, KeyPackage)>);

impl SeedFile {
    pub fn parse(bytes: &[u8], unlock: &DecryptionSecrets<'_>) -> Result<Self, String> {
        let text = text::decode_file_lenient(bytes);
        let keys: Vec<_> = if text.trim_start().starts_with('<') {
            let keys = pskc::read(text.trim_start(), unlock)?.into_iter().zip(1usize..);
            keys.map(|(key, place)| (format!("Key {place} ({})", key.serial), key)).collect()
        } else {
            let sheet = LAYOUT.read(bytes, "")?;
            // Any of these, passed over, would leave tokens whose codes never match.
            let matters = |heading: &&String| {
                let parts = [
                    "step", "interval", "period", "length", "digit", "algo", "hash", "count",
                    "kind",
                ];
                parts.iter().any(|part| heading.to_lowercase().contains(part))
            };
            if let Some(heading) = sheet.ignored_headings.iter().find(matters) {
                return Err(format!(
                    "The column \"{heading}\" is not known. Head it period, digits, algorithm, counter or kind, or remove it."
                ));
            }
            let read = |row: &SheetRow| {
                let place = format!("Row {}", row.number);
                from_row(&sheet, row)
                    .map_err(|fault| format!("{place}, {fault}"))
                    .map(|key| (place, key))
            };
            sheet.rows.iter().map(read).collect::<Result<_, _>>()?
        };
        match keys.len() {
            1..=MAX_TOKENS => Ok(Self(keys)),
            _ => Err(format!("The file must hold from 1 to {MAX_TOKENS} tokens.")),
        }
    }

    /// Returns how many there were.
    pub fn import(&self, transaction: &mut Transaction) -> Result<usize, ValidationError> {
        for (place, key) in &self.0 {
            create(transaction, key).map_err(|ValidationError { field, message, .. }| {
                ValidationError::new(format!("{place}, {}: {message}", field.unwrap_or("token")))
            })?;
        }
        Ok(self.0.len())
    }
}

fn from_row(sheet: &Sheet<SeedColumn>, row: &SheetRow) -> Result<KeyPackage, String> {
    let cell = |wanted| {
        let found = sheet.cells(row).find(|(column, _)| *column == wanted);
        found.map(|(_, cell)| cell.trim()).filter(|cell| !cell.is_empty())
    };
    let number = |column, name: &str| {
        let parse =
            |cell: &str| cell.parse().map_err(|_| format!("{name}: This must be a whole number."));
        cell(column).map(parse).transpose()
    };
    let hex = |column| {
        HEXLOWER_PERMISSIVE.decode(cell(column)?.replace(' ', "").as_bytes()).ok().map(Secret::new)
    };
    let base32 = |column| cell(column).and_then(Token::parse_seed);
    let seed = match (
        hex(SeedColumn::Hex).or(hex(SeedColumn::Seed)),
        base32(SeedColumn::Base32).or(base32(SeedColumn::Seed)),
    ) {
        (Some(seed), None) | (None, Some(seed)) => seed,
        (None, None) => return Err("seed: This must be hexadecimal or Base32.".into()),
        _ => return Err(
            "seed: This could be hexadecimal or Base32. Head the column seed_hex or seed_base32."
                .into(),
        ),
    };
    let counter = number(SeedColumn::Counter, "counter")?;
    let by_time = match cell(SeedColumn::Kind).map(str::to_lowercase).as_deref() {
        Some("totp") => true,
        Some("hotp") => false,
        None => counter.is_none(),
        Some(_) => return Err("kind: This must be totp or hotp.".into()),
    };
    let (serial, suite) = (
        cell(SeedColumn::Serial).unwrap_or("").into(),
        cell(SeedColumn::Algorithm).map(Into::into),
    );
    let (digits, period) =
        (number(SeedColumn::Digits, "digits")?, number(SeedColumn::Period, "period")?);
    Ok(KeyPackage { serial, is_totp: by_time, seed, suite, digits, period, counter })
}

fn create(transaction: &mut Transaction, key: &KeyPackage) -> Result<(), ValidationError> {
    let within = |field, value: u64, least: u64, most: u64| match (least..=most).contains(&value) {
        true => Ok(value),
        false => {
            Err(ValidationError::for_field(field, format!("This must be from {least} to {most}.")))
        }
    };
    TextRules::SERIAL
        .validate(&key.serial)
        .map_err(|message| ValidationError::for_field("serial", message))?;
    // Excel shows a long number as 1.23E+12, and saves it so.
    if key.serial.is_empty() || key.serial.contains("E+") {
        return Err(ValidationError::for_field(
            "serial",
            "This is missing, or a spreadsheet has rounded it.",
        ));
    }
    let suite = key.suite.as_deref().unwrap_or("SHA1").to_uppercase().replace('-', "");
    let algorithm = OtpAlgorithm::ALL.into_iter().find(|known| suite.ends_with(known.name()));
    let token = Token {
        serial: key.serial.clone(),
        form_factor: TokenFormFactor::Hardware,
        kind: if key.is_totp { OtpKind::Totp } else { OtpKind::Hotp },
        seed: key.seed.clone(),
        algorithm: algorithm.ok_or_else(|| {
            ValidationError::for_field("algorithm", "This must be SHA1, SHA256 or SHA512.")
        })?,
        digits: within("digits", key.digits.unwrap_or(6), 6, 8)? as u8,
        counter: within("counter", key.counter.unwrap_or(0), 0, i64::MAX.cast_unsigned())?,
        ..Token::default()
    };
    let period = key
        .period
        .filter(|_| key.is_totp)
        .map(|period| within("period", period, 10, 300))
        .transpose()?;
    tokens::create(transaction, token, period.map(|period| period as u32)).map(drop)
}
