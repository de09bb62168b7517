//! The shapes of names, addresses and numbers that people type.

use unicode_normalization::char::is_combining_mark;

type TextValidator = fn(&str) -> Result<(), &'static str>;

/// The limits of a text field.
#[derive(Clone, Copy)]
pub struct TextRules {
    pub max_chars: usize,
    multiline: bool,
    check: TextValidator,
}

impl TextRules {
    pub const USERNAME: Self = Self::with_max_chars(253).with_validator(username);
    pub const GROUP_NAME: Self = Self::with_max_chars(50);
    pub const SERIAL: Self = Self::with_max_chars(64);

    /// One line of at most `max` characters.
    pub const fn with_max_chars(max: usize) -> Self {
        Self { max_chars: max, multiline: false, check: |_| Ok(()) }
    }

    pub const fn multiline(self) -> Self {
        Self { multiline: true, ..self }
    }

    /// `check` sees only text that is not empty.
    pub const fn with_validator(self, check: TextValidator) -> Self {
        Self { check, ..self }
    }

    pub fn validate(&self, text: &str) -> Result<(), String> {
        let (length, max) = (text.chars().count(), self.max_chars);
        if length > max {
            return Err(format!("This may have at most {max} characters, and it has {length}."));
        }
        if text.contains(|c: char| c.is_control() && !(self.multiline && "\t\r\n".contains(c))) {
            return Err("This may not contain control characters.".into());
        }
        if text.is_empty() { Ok(()) } else { Ok((self.check)(text)?) }
    }
}

fn username(text: &str) -> Result<(), &'static str> {
    if text.len() > 253 {
        return Err("A username may have at most 253 bytes of UTF-8.");
    }
    // Some scripts write their vowels as marks.
    let valid =
        text.chars().all(|c| c.is_alphanumeric() || is_combining_mark(c) || "@.+-_".contains(c));
    valid.then_some(()).ok_or("A username may contain only letters, numbers and @ . + - _")
}

pub fn validate_email(text: &str) -> Result<(), &'static str> {
    let atom = |part: &str| {
        !part.is_empty()
            && part.chars().all(|c| c.is_alphanumeric() || "!#$%&'*+-/=?^_`{|}~".contains(c))
    };
    let label = |part: &str| {
        (1..=63).contains(&part.len())
            && part.chars().all(|c| c.is_alphanumeric() || c == '-')
            && part.trim_matches('-') == part
    };
    let valid = text.rsplit_once('@').is_some_and(|(local, domain)| {
        local.split('.').all(atom)
            && domain.split('.').all(label)
            && (domain.contains('.') || domain == "localhost")
    });
    valid.then_some(()).ok_or("Enter a valid e-mail address.")
}

pub fn validate_email_list(text: &str) -> Result<(), &'static str> {
    let valid =
        text.split(';').map(str::trim).all(|one| one.is_empty() || validate_email(one).is_ok());
    valid.then_some(()).ok_or("Enter e-mail addresses with ; between them.")
}

pub fn validate_host(text: &str) -> Result<(), &'static str> {
    let valid = rustls::pki_types::ServerName::try_from(text).is_ok();
    valid.then_some(()).ok_or("Enter a DNS name or an IP address.")
}

/// As it would stand in a URL, though a bare IPv6 address needs no brackets.
pub fn validate_host_and_port(text: &str) -> Result<(), &'static str> {
    let is_port = |port: &str| port.parse::<u16>().is_ok_and(|n| n > 0 && n.to_string() == port);
    let valid = validate_host(text).is_ok()
        || text.parse::<std::net::SocketAddr>().is_ok()
        || text
            .split_once(':')
            .is_some_and(|(name, port)| validate_host(name).is_ok() && is_port(port));
    valid.then_some(()).ok_or("Enter a DNS name or an IP address, with a port if it is not 443.")
}

/// Takes apart what [`host_and_port`] passes.
pub fn split_host_and_port(text: &str) -> (&str, Option<u16>) {
    match text.rsplit_once(':').filter(|_| validate_host(text).is_err()) {
        Some((name, port)) => (name.trim_matches(['[', ']']), port.parse().ok()),
        None => (text, None),
    }
}

pub fn validate_mobile_number(text: &str) -> Result<(), &'static str> {
    let digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let parts = text.strip_prefix('+').and_then(|rest| rest.split_once('-'));
    let valid = parts.is_some_and(|(country, number)| {
        country.len() <= 4 && digits(country) && number.split(['-', ' ']).all(digits)
    });
    valid.then_some(()).ok_or("Write the number as +[country code]-[number], like +44-7700900123.")
}

pub fn validate_country_code(text: &str) -> Result<(), &'static str> {
    let valid = COUNTRIES.split(' ').any(|code| code == text);
    valid.then_some(()).ok_or("Enter a two-letter ISO 3166 country code in capitals, like GB.")
}

const COUNTRIES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ \
    BR BS BT BV BW BY BZ CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM \
    DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS \
    GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE JM JO JP KE KG KH KI KM KN \
    KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO MP MQ \
    MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM \
    PN PR PS PT PW PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV \
    SX SY SZ TC TD TF TG TH TJ TK TL TM TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI \
    VN VU WF WS YE YT ZA ZM ZW";
