//! Fills in the placeholders, such as `{to}`, in an operator's template for a URL or a body.

pub(super) struct TemplateValue<'a> {
    /// The text to replace, braces included.
    pub placeholder: &'static str,
    pub value: &'a str,
}

/// Replaces each placeholder with its escaped value. The template is read in one pass, so a value
/// that looks like a placeholder is not replaced in its turn. Otherwise a user's text could pull in
/// `{secret}`.
pub(super) fn fill(
    template: &str,
    values: &[TemplateValue<'_>],
    escape: fn(&str) -> String,
) -> String {
    let mut filled = String::new();
    let mut rest = template;
    while let Some(character) = rest.chars().next() {
        let consumed = match values.iter().find(|entry| rest.starts_with(entry.placeholder)) {
            Some(entry) => {
                filled.push_str(&escape(entry.value));
                entry.placeholder.len()
            }
            None => {
                filled.push(character);
                character.len_utf8()
            }
        };
        rest = rest.get(consumed..).unwrap_or("");
    }
    filled
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_bring_in_a_placeholder() {
        let values = [
            TemplateValue { placeholder: "{message}", value: "{secret}" },
            TemplateValue { placeholder: "{secret}", value: "key" },
        ];
        let filled = fill("é={message}&k={secret}&{other}", &values, str::to_owned);
        assert_eq!(filled, "é={secret}&k=key&{other}");
    }
}
