//! Chooses the requests that a trace records.

use super::TraceError;
use crate::model::{normalize_username, with_normalized_username};

/// A username, a client name, or both. A request must match every one that is given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceFilter {
    /// Normalized, as account names are for comparison.
    username: Option<String>,
    client: Option<String>,
}

impl TraceFilter {
    /// Makes a filter. An empty name counts as not given, and at least one must be given.
    pub fn new(username: Option<&str>, client: Option<&str>) -> Result<Self, TraceError> {
        let username = username.filter(|name| !name.is_empty());
        let client = client.filter(|name| !name.is_empty());
        if username.is_none() && client.is_none() {
            return Err(TraceError::EmptyFilter);
        }
        Ok(Self {
            username: username.map(|name| normalize_username(name).into_owned()),
            client: client.map(str::to_owned),
        })
    }

    pub fn username(&self) -> Option<&str> {
        self.username.as_deref()
    }

    pub fn client(&self) -> Option<&str> {
        self.client.as_deref()
    }

    /// Checks a request against the filter. The client name must match exactly. The username may be
    /// in any letter case, and may have a realm before or after it.
    pub(super) fn matches(&self, username: &str, client: &str) -> bool {
        if self.client().is_some_and(|wanted| wanted != client) {
            return false;
        }
        let Some(wanted) = self.username() else { return true };
        with_normalized_username(username, |typed| is_same_user(typed, wanted))
    }
}

/// Checks whether `typed` is `wanted`, `wanted@realm`, `realm\wanted` or `realm/wanted`.
fn is_same_user(typed: &str, wanted: &str) -> bool {
    typed == wanted
        || typed.strip_prefix(wanted).is_some_and(|realm| realm.starts_with('@'))
        || typed.strip_suffix(wanted).is_some_and(|realm| realm.ends_with(['\\', '/']))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_username_matches_in_any_case_and_with_a_realm() {
        let filter = TraceFilter::new(Some("Ann"), None).unwrap();
        for typed in ["ann", "ANN", "ann@corp", "Ann@Corp.example", "CORP\\ann", "corp/ANN"] {
            assert!(filter.matches(typed, "any client"), "{typed}");
        }
        for typed in ["", "an", "anna", "joann", "joann@corp", "bob@ann", "ann\\bob", "corp/anna"] {
            assert!(!filter.matches(typed, "any client"), "{typed}");
        }
    }

    #[test]
    fn letter_case_is_ignored_beyond_ascii() {
        let filter = TraceFilter::new(Some("zoë"), None).unwrap();
        assert!(filter.matches("ZOË@corp", ""));
    }

    #[test]
    fn a_username_with_a_realm_matches_only_in_that_realm() {
        let filter = TraceFilter::new(Some("ann@corp"), None).unwrap();
        assert!(filter.matches("ann@CORP", ""));
        assert!(!filter.matches("ann@lab", ""));
    }

    #[test]
    fn a_client_alone_matches_all_of_its_users() {
        let filter = TraceFilter::new(None, Some("vpn")).unwrap();
        assert!(filter.matches("anyone", "vpn"));
        assert!(!filter.matches("anyone", "vpn2"));
    }

    #[test]
    fn a_username_and_a_client_must_both_match() {
        let filter = TraceFilter::new(Some("ann"), Some("vpn")).unwrap();
        assert!(filter.matches("ann", "vpn"));
        assert!(!filter.matches("ann", "wifi"));
        assert!(!filter.matches("bob", "vpn"));
    }

    #[test]
    fn a_filter_must_name_something() {
        assert_eq!(TraceFilter::new(None, None), Err(TraceError::EmptyFilter));
        assert_eq!(TraceFilter::new(Some(""), Some("")), Err(TraceError::EmptyFilter));
    }
}
