//! FreeRADIUS's password attributes, as the API's `password` or `password_hash`.

use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};

use super::users_file::Item;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Clear,
    Crypt,
    /// The scheme is in braces before the value.
    Headed,
    /// The API's name for it and the digest's length. With `true`, a salt follows.
    Digest(&'static str, usize, bool),
}

use Form::*;

/// By the attribute's name less `-Password`, or by header.
const FORMS: &[(&[&str], Form)] = &[
    (&["cleartext", "clear"], Clear),
    (&["crypt"], Crypt),
    (&["ssha2-512", "ssha512"], Digest("SSHA512", 64, true)),
    (&["ssha2-256", "ssha256"], Digest("SSHA256", 32, true)),
    (&["ssha", "ssha1"], Digest("SSHA", 20, true)),
    (&["smd5"], Digest("SMD5", 16, true)),
    (&["sha", "sha1"], Digest("SHA", 20, false)),
    (&["md5"], Digest("MD5", 16, false)),
    (&["nt", "nthash", "x-nthash"], Digest("NT", 16, false)),
];

/// Whether it sets a known password. With another operator, FreeRADIUS 3 makes it a comparison.
pub fn is_one(item: &Item) -> bool {
    let sets =
        [":=", "+="].contains(&item.operator) || item.operator == "=" && item.is("Crypt-Password");
    sets && form(item).is_some()
}

/// The API's field and its value. A password in clear is preferred, since every method can use it.
pub fn choose(items: &[&Item]) -> Result<(&'static str, String), String> {
    let known = items.iter().filter_map(|item| Some((item, form(item)?)));
    let (item, form) =
        known.min_by_key(|(_, form)| *form != Clear).ok_or("the entry has no password")?;
    convert(form, item.literal()?).map_err(|why| format!("{} {why}", item.attribute))
}

fn form(item: &Item) -> Option<Form> {
    match item.attribute.to_ascii_lowercase().as_str() {
        "password-with-header" => Some(Headed),
        name => named(name.strip_suffix("-password")?),
    }
}

fn named(name: &str) -> Option<Form> {
    FORMS.iter().find(|(names, _)| names.contains(&name)).map(|(_, form)| *form)
}

fn convert(form: Form, text: &str) -> Result<(&'static str, String), &'static str> {
    let hash = match form {
        _ if text.is_empty() => return Err("is empty"),
        Clear => return Ok(("password", text.into())),
        Headed => {
            let parts = text.strip_prefix('{').and_then(|rest| rest.split_once('}'));
            let (header, rest) = parts.ok_or("has no {header}")?;
            let form = named(&header.to_ascii_lowercase());
            return convert(form.ok_or("has a header that Postern does not know")?, rest);
        }
        Crypt => {
            let schemes = ["$1$", "$5$", "$6$", "$2a$", "$2b$", "$2y$", "$argon2", "$pbkdf2"];
            let known = schemes.iter().any(|scheme| text.starts_with(scheme));
            known.then(|| text.into()).ok_or("is locked, or in a scheme that Postern lacks")?
        }
        Digest(scheme, length, salted) => {
            let hex = HEXLOWER_PERMISSIVE.decode(text.trim_start_matches("0x").as_bytes());
            let base64 = BASE64_NOPAD.decode(text.trim_end_matches('=').as_bytes());
            let fits =
                |bytes: &Vec<u8>| if salted { bytes.len() > length } else { bytes.len() == length };
            let bytes = hex.into_iter().chain(base64).find(fits);
            let bytes = bytes.ok_or("is not such a hash in hexadecimal or Base64")?;
            let encoding = if scheme == "NT" { &HEXLOWER } else { &BASE64 };
            format!("{{{scheme}}}{}", encoding.encode(&bytes))
        }
    };
    Ok(("password_hash", hash))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_are_respelled_for_the_api() {
        let (hex, base64) = ("5f4dcc3b5aa765d61d8327deb882cf99", "X03MO1qnZdYdgyfeuILPmQ==");
        for (text, hash) in [
            (format!("{{md5}}{hex}"), format!("{{MD5}}{base64}")),
            (format!("{{MD5}}0x{}", hex.to_uppercase()), format!("{{MD5}}{base64}")),
            (format!("{{nthash}}{base64}"), format!("{{NT}}{hex}")),
            (format!("{{smd5}}{hex}0000"), "{SMD5}X03MO1qnZdYdgyfeuILPmQAA".into()),
            ("{crypt}$6$salt$digest".into(), "$6$salt$digest".into()),
        ] {
            assert_eq!(convert(Headed, &text), Ok(("password_hash", hash)));
        }
        for text in ["{md5}5f4d", "{crypt}!$6$salt$digest", "{clear}", "{rot13}a", "bare"] {
            assert!(convert(Headed, text).is_err(), "{text}");
        }
    }
}
