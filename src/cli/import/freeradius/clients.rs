//! Turns the `client` sections of a `clients.conf` into Postern's RADIUS clients.

use std::collections::HashMap;

use serde_json::json;

use super::ImportCandidate;
use super::clients_file::ClientsFileItem;
use super::report::{ImportFinding, ImportReport};
use super::scanner::VARIABLE_PREFIXES;
use crate::model::AddressRange;

// The API's limits are repeated here, so that a dry run finds what the server would refuse.
const MAX_NAME_CHARS: usize = 32;
const MAX_SECRET_CHARS: usize = 63;

const REQUIRE_MESSAGE_AUTHENTICATOR: &str = "require_message_authenticator";
const ADDRESS_KEYS: [&str; 3] = ["ipaddr", "ipv4addr", "ipv6addr"];
/// The other settings that the import honours. `limit_proxy_state` needs no translation, because
/// Postern always does what it asks.
const SUPPORTED_KEYS: [&str; 6] =
    ["secret", "shortname", "netmask", "proto", REQUIRE_MESSAGE_AUTHENTICATOR, "limit_proxy_state"];
/// The settings that hand other rules the decision of who may send or who gets in. Ignoring one
/// could widen access, so a client that has one is left out.
const RESTRICTING_KEYS: [&str; 3] = ["virtual_server", "dynamic_clients", "tls"];

/// Returns the clients that can be imported, and adds everything else to the report.
pub fn find_candidates(
    items: &[ClientsFileItem],
    report: &mut ImportReport,
) -> Vec<ImportCandidate> {
    let mut clients = Vec::new();
    let mut locations_by_name = HashMap::new();
    let mut locations_by_subnets = HashMap::new();
    for item in items {
        let Some(settings) = item.children.as_deref() else {
            let note = item.location.finding(&item.key, "settings outside a client are not read");
            report.notes.push(note);
            continue;
        };
        let section = ClientSection { heading: item, settings };
        let (client, address) = match section.to_candidate() {
            Ok(converted) => converted,
            Err(finding) => {
                report.left_out.push(finding);
                continue;
            }
        };

        let subnets = address.subnets().to_vec();
        let duplicate = locations_by_name.get(&client.name).or(locations_by_subnets.get(&subnets));
        if let Some(earlier_location) = duplicate {
            let message = format!("the client at {earlier_location} has the same name or address");
            report.left_out.push(item.location.finding(&client.name, message));
            continue;
        }
        locations_by_name.insert(client.name.clone(), &item.location);
        locations_by_subnets.insert(subnets, &item.location);

        report.notes.extend(section.notes(&client.name));
        clients.push(client);
    }
    clients
}

/// A top-level section, which should have the form `client LABEL { settings }`.
struct ClientSection<'a> {
    heading: &'a ClientsFileItem,
    settings: &'a [ClientsFileItem],
}

impl ClientSection<'_> {
    /// Returns the client and its address, or the reason why it must be left out.
    fn to_candidate(&self) -> Result<(ImportCandidate, AddressRange), ImportFinding> {
        if self.heading.key != "client" {
            return Err(self.finding_at_heading("only client sections outside any other are read"));
        }
        for key in RESTRICTING_KEYS {
            if self.setting(key).is_some() {
                let message = format!("Postern has no {key}; add the client by hand");
                return Err(self.finding_at(key, &message));
            }
        }
        if !matches!(self.value("proto")?, None | Some("udp" | "*")) {
            let message = "it may not use UDP, which is what Postern serves";
            return Err(self.finding_at("proto", message));
        }

        let secret = self.secret()?;
        let name = self.name()?;
        let address = self.address()?;
        let body = json!({
            "name": name,
            "address": address.as_str(),
            "secret": secret,
            "require_message_authenticator": self.requires_message_authenticator()?,
        });
        let location = self.heading.location.clone();
        let client = ImportCandidate { location, name: name.into(), body, reply_items: Vec::new() };
        Ok((client, address))
    }

    fn secret(&self) -> Result<&str, ImportFinding> {
        let secret = self.value("secret")?.unwrap_or("");
        if secret.is_empty() {
            return Err(self.finding_at("secret", "it has no secret"));
        }
        if secret.chars().count() > MAX_SECRET_CHARS {
            let message =
                format!("its secret has over {MAX_SECRET_CHARS} characters; choose a shorter one");
            return Err(self.finding_at("secret", &message));
        }
        Ok(secret)
    }

    /// Returns the `shortname` if it is usable as a name, and otherwise the section's label.
    fn name(&self) -> Result<&str, ImportFinding> {
        let shortname = self.value("shortname")?.unwrap_or("");
        for name in [shortname, self.label()] {
            if (1..=MAX_NAME_CHARS).contains(&name.chars().count()) {
                return Ok(name);
            }
        }
        let message = format!("give it a shortname of at most {MAX_NAME_CHARS} characters");
        Err(self.finding_at_heading(&message))
    }

    fn address(&self) -> Result<AddressRange, ImportFinding> {
        let key =
            ADDRESS_KEYS.into_iter().find(|key| self.setting(key).is_some()).unwrap_or("ipaddr");
        // Older files give the address as the section's label.
        let address = self.value(key)?.unwrap_or(self.label());
        let prefix_length = self.value("netmask")?;

        let range = if address == "*" {
            let any_address = if key == "ipv6addr" { "::/0" } else { "0.0.0.0/0" };
            any_address.to_owned()
        } else if let Some(prefix_length) = prefix_length {
            format!("{address}/{prefix_length}")
        } else {
            address.to_owned()
        };
        // An IPv6 address may be written in brackets.
        range.replace(['[', ']'], "").parse().map_err(|_| {
            let message = format!("Postern looks up no names; give {key} an address or a subnet");
            self.finding_at(key, &message)
        })
    }

    fn requires_message_authenticator(&self) -> Result<bool, ImportFinding> {
        let key = REQUIRE_MESSAGE_AUTHENTICATOR;
        match self.value(key)?.unwrap_or("no").to_ascii_lowercase().as_str() {
            "yes" | "true" | "on" => Ok(true),
            "no" | "false" | "off" | "auto" => Ok(false),
            _ => Err(self.finding_at(key, &format!("{key} must be yes, no or auto"))),
        }
    }

    /// Lists the settings that are imported differently, or not at all.
    fn notes(&self, client_name: &str) -> Vec<ImportFinding> {
        let mut notes = Vec::new();
        for setting in self.settings {
            let key = setting.key.as_str();
            let is_auto =
                setting.value.as_ref().is_some_and(|value| value.text.eq_ignore_ascii_case("auto"));
            if key == REQUIRE_MESSAGE_AUTHENTICATOR && is_auto {
                let message =
                    format!("{key} has no auto and is off; turn it on if the device sends one");
                notes.push(setting.location.finding(client_name, message));
            } else if !SUPPORTED_KEYS.contains(&key) && !ADDRESS_KEYS.contains(&key) {
                let message = format!("Postern has no use for {key}");
                notes.push(setting.location.finding(client_name, message));
            }
        }
        notes
    }

    /// Returns the word after `client`, or the section's key if there is no such word.
    fn label(&self) -> &str {
        match &self.heading.value {
            Some(label) => &label.text,
            None => &self.heading.key,
        }
    }

    fn setting(&self, key: &str) -> Option<&ClientsFileItem> {
        self.settings.iter().find(|setting| setting.key == key)
    }

    /// Returns a setting's value, or `None` if it has none. Fails if the value that FreeRADIUS
    /// would use cannot be known from this file.
    fn value(&self, key: &str) -> Result<Option<&str>, ImportFinding> {
        let Some(word) = self.setting(key).and_then(|setting| setting.value.as_ref()) else {
            return Ok(None);
        };
        // What an escape means here depends on `correct_escapes`, which is set in another file.
        if word.has_escapes {
            let message = format!("{key} has a backslash; add the client by hand");
            return Err(self.finding_at(key, &message));
        }
        match word.literal(&VARIABLE_PREFIXES) {
            Ok(text) => Ok(Some(text)),
            Err(error) => Err(self.finding_at(key, &format!("{key} {error}"))),
        }
    }

    /// Makes a finding at the line of the setting `key`, or at the heading if it is missing.
    fn finding_at(&self, key: &str, message: &str) -> ImportFinding {
        let item = self.setting(key).unwrap_or(self.heading);
        item.location.finding(self.label(), message)
    }

    fn finding_at_heading(&self, message: &str) -> ImportFinding {
        self.heading.location.finding(self.label(), message)
    }
}
