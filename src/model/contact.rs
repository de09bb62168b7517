//! Validates text that people type: usernames, e-mail addresses, host names and phone numbers.
//!
//! [`TextRules`] describes one text field. The REST API, the importers and the LDAP client all use
//! the same rules, so a value is acceptable or not whichever way it arrives.

use std::net::SocketAddr;

use rustls::pki_types::ServerName;
use unicode_normalization::char::is_combining_mark;

/// The most that a RADIUS User-Name attribute holds.
const MAX_USERNAME_BYTES: usize = 253;
/// The longest part of a DNS name between two dots.
const MAX_DNS_LABEL_BYTES: usize = 63;
const MAX_CALLING_CODE_DIGITS: usize = 4;

/// The reason that a text was refused. The message is shown to whoever typed the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TextError {
    #[error("This may have at most {max_chars} characters, and it has {length}.")]
    TooLong { max_chars: usize, length: usize },
    #[error("This may not contain control characters.")]
    ControlCharacter,
    #[error("A username may have at most {MAX_USERNAME_BYTES} bytes of UTF-8.")]
    UsernameTooLong,
    #[error("A username may contain only letters, numbers and @ . + - _")]
    InvalidUsername,
    #[error("Enter a valid e-mail address.")]
    InvalidEmail,
    #[error("Enter e-mail addresses with ; between them.")]
    InvalidEmailList,
    #[error("Enter a DNS name or an IP address.")]
    InvalidHost,
    #[error("Enter a DNS name or an IP address, with a port if it is not 443.")]
    InvalidHostAndPort,
    #[error("Write the number as +[country code]-[number], like +44-7700900123.")]
    InvalidMobileNumber,
    #[error("Enter a two-letter ISO 3166 country code in capitals, like GB.")]
    InvalidCountryCode,
    /// The text breaks a format that belongs to one field, which supplies the message.
    #[error("{0}")]
    InvalidFormat(&'static str),
}

/// A function that checks the format of a text, such as [`check_email`].
type FormatCheck = fn(&str) -> Result<(), TextError>;

/// The length limit and the format of a text field.
#[derive(Clone, Copy)]
pub struct TextRules {
    pub max_chars: usize,
    is_multiline: bool,
    check_format: FormatCheck,
}

impl TextRules {
    pub const USERNAME: Self = Self::with_max_chars(MAX_USERNAME_BYTES).with_format(check_username);
    pub const GROUP_NAME: Self = Self::with_max_chars(50);
    /// The rules for the serial number of a token.
    pub const SERIAL: Self = Self::with_max_chars(64);

    /// Returns rules that allow any single line of at most `max_chars` characters.
    pub const fn with_max_chars(max_chars: usize) -> Self {
        Self { max_chars, is_multiline: false, check_format: |_| Ok(()) }
    }

    /// Allows tabs and line breaks too.
    pub const fn multiline(self) -> Self {
        Self { is_multiline: true, ..self }
    }

    /// Requires the text to pass `check_format`, unless the text is empty.
    pub const fn with_format(self, check_format: FormatCheck) -> Self {
        Self { check_format, ..self }
    }

    /// Checks the length of `text`, then its characters, then its format.
    ///
    /// Empty text always passes. The caller decides whether a field is required.
    pub fn check(&self, text: &str) -> Result<(), TextError> {
        let length = text.chars().count();
        if length > self.max_chars {
            return Err(TextError::TooLong { max_chars: self.max_chars, length });
        }
        if !text.chars().all(|character| self.allows_character(character)) {
            return Err(TextError::ControlCharacter);
        }
        if text.is_empty() {
            return Ok(());
        }
        (self.check_format)(text)
    }

    fn allows_character(&self, character: char) -> bool {
        !character.is_control() || (self.is_multiline && matches!(character, '\t' | '\r' | '\n'))
    }
}

fn check_username(text: &str) -> Result<(), TextError> {
    if text.len() > MAX_USERNAME_BYTES {
        return Err(TextError::UsernameTooLong);
    }
    if !text.chars().all(is_username_character) {
        return Err(TextError::InvalidUsername);
    }
    Ok(())
}

fn is_username_character(character: char) -> bool {
    // Some scripts write their vowels as combining marks, which do not count as alphanumeric.
    character.is_alphanumeric() || is_combining_mark(character) || "@.+-_".contains(character)
}

/// Checks for one e-mail address, whose domain has a dot or is `localhost`.
pub fn check_email(text: &str) -> Result<(), TextError> {
    let Some((local_part, domain)) = text.rsplit_once('@') else {
        return Err(TextError::InvalidEmail);
    };
    let is_valid = local_part.split('.').all(is_email_atom)
        && domain.split('.').all(is_dns_label)
        && (domain.contains('.') || domain == "localhost");
    if is_valid { Ok(()) } else { Err(TextError::InvalidEmail) }
}

/// Returns true if `atom` may stand between the dots of the part before the `@`.
fn is_email_atom(atom: &str) -> bool {
    const SYMBOLS: &str = "!#$%&'*+-/=?^_`{|}~";
    !atom.is_empty()
        && atom.chars().all(|character| character.is_alphanumeric() || SYMBOLS.contains(character))
}

fn is_dns_label(label: &str) -> bool {
    (1..=MAX_DNS_LABEL_BYTES).contains(&label.len())
        && label.chars().all(|character| character.is_alphanumeric() || character == '-')
        && !label.starts_with('-')
        && !label.ends_with('-')
}

/// Checks for e-mail addresses that are separated by `;`. Empty entries are ignored.
pub fn check_email_list(text: &str) -> Result<(), TextError> {
    for address in text.split(';').map(str::trim) {
        if !address.is_empty() && check_email(address).is_err() {
            return Err(TextError::InvalidEmailList);
        }
    }
    Ok(())
}

/// Checks for a DNS name or an IP address, with no port.
pub fn check_host(text: &str) -> Result<(), TextError> {
    if is_host(text) { Ok(()) } else { Err(TextError::InvalidHost) }
}

fn is_host(text: &str) -> bool {
    ServerName::try_from(text).is_ok()
}

/// Checks for a host with an optional port, written as in a URL. An IPv6 address that has no port
/// needs no brackets.
pub fn check_host_and_port(text: &str) -> Result<(), TextError> {
    if is_host(text) || text.parse::<SocketAddr>().is_ok() {
        return Ok(());
    }
    match text.split_once(':') {
        Some((host, port)) if is_host(host) && is_port(port) => Ok(()),
        _ => Err(TextError::InvalidHostAndPort),
    }
}

/// Returns true for a number from 1 to 65535 that has no sign and no leading zeros.
fn is_port(text: &str) -> bool {
    text.parse::<u16>().is_ok_and(|port| port > 0 && port.to_string() == text)
}

/// Splits text that passed [`check_host_and_port`] into its host, without brackets, and its port.
pub fn split_host_and_port(text: &str) -> (&str, Option<u16>) {
    // This comes first because the colons of a bare IPv6 address do not introduce a port.
    if is_host(text) {
        return (text, None);
    }
    match text.rsplit_once(':') {
        Some((host, port)) => (host.trim_matches(['[', ']']), port.parse().ok()),
        None => (text, None),
    }
}

/// Checks for a number like `+44-7700900123`. Dashes or spaces may group the later digits.
pub fn check_mobile_number(text: &str) -> Result<(), TextError> {
    let parts = text.strip_prefix('+').and_then(|digits| digits.split_once('-'));
    let Some((calling_code, number)) = parts else {
        return Err(TextError::InvalidMobileNumber);
    };
    let is_valid = calling_code.len() <= MAX_CALLING_CODE_DIGITS
        && is_digits(calling_code)
        && number.split(['-', ' ']).all(is_digits);
    if is_valid { Ok(()) } else { Err(TextError::InvalidMobileNumber) }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Checks for a two-letter ISO 3166 country code, in capitals.
pub fn check_country_code(text: &str) -> Result<(), TextError> {
    let is_known = COUNTRY_CODES.split(' ').any(|code| code == text);
    if is_known { Ok(()) } else { Err(TextError::InvalidCountryCode) }
}

const COUNTRY_CODES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ \
    BR BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM \
    DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS \
    GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN \
    KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ \
    MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM \
    PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV \
    SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI \
    VN VU WF WS YE YT ZA ZM ZW";
