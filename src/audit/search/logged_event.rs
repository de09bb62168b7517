//! An event as it is read back from a journal.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::Deserialize;

use super::SortableTime;
use crate::audit::LoggedAttributes;

/// The fields of an event that searches and reports look at. They mean the same as those of
/// [`Event`](crate::audit::Event). A field that the line left out is empty.
#[derive(Default, Deserialize)]
pub struct LoggedEvent<'a> {
    pub time: &'a str,
    pub protocol: &'a str,
    pub outcome: &'a str,
    pub reason: &'a str,
    #[serde(borrow)]
    pub username: Cow<'a, str>,
    #[serde(borrow)]
    pub client: Cow<'a, str>,
    #[serde(default)]
    pub address: &'a str,
    #[serde(default, borrow)]
    pub policy: Cow<'a, str>,
    #[serde(default)]
    pub method: &'a str,
    #[serde(default, borrow)]
    pub origin: Cow<'a, str>,
    pub attributes: Option<LoggedAttributes<'a>>,
    #[serde(default)]
    pub answers_challenge: bool,
    #[serde(default, borrow)]
    pub detail: Cow<'a, str>,
    #[serde(default, borrow)]
    pub command: Cow<'a, str>,
    #[serde(default)]
    pub arguments: Vec<String>,
    #[serde(default)]
    pub locked: bool,
}

impl LoggedEvent<'_> {
    pub fn sortable_time(&self) -> SortableTime {
        SortableTime::from_digits(self.time.bytes())
    }

    pub fn ip_address(&self) -> Option<IpAddr> {
        self.address.parse().ok()
    }
}
