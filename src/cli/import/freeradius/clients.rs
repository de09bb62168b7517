//! What each section of `clients.conf` is as a RADIUS client.

use std::collections::HashMap;

use serde_json::json;

use super::Candidate;
use super::clients_file::Block;
use super::report::{Finding, Report};
use crate::model::AddressRange;

/// The API's limits, so that a dry run finds what the server would refuse.
const MAX_NAME: usize = 32;
const MAX_SECRET: usize = 63;

const ADDRESSES: [&str; 3] = ["ipaddr", "ipv4addr", "ipv6addr"];
/// Read below; Postern always does what `limit_proxy_state` asks.
const UNDERSTOOD: [&str; 6] = [
    "secret",
    "shortname",
    "netmask",
    "proto",
    "require_message_authenticator",
    "limit_proxy_state",
];
/// With these, other rules decide who may send or who gets in.
const RESTRICTING: [&str; 3] = ["virtual_server", "dynamic_clients", "tls"];

pub fn resolve(blocks: &[Block], report: &mut Report) -> Vec<Candidate> {
    let (mut clients, mut names, mut addresses) = (Vec::new(), HashMap::new(), HashMap::new());
    for block in blocks {
        let Some(settings) = block.inside.as_deref() else {
            report
                .notes
                .push(block.place.finding(&block.key, "settings outside a client are not read"));
            continue;
        };
        let section = Section { block, settings };
        let client = section.client().and_then(|(client, address)| {
            let blocks = address.subnets().to_vec();
            if let Some(first) = names.get(&client.name).or(addresses.get(&blocks)) {
                let why = format!("the client at {first} has the same name or address");
                return Err(block.place.finding(&client.name, why));
            }
            names.insert(client.name.clone(), &block.place);
            addresses.insert(blocks, &block.place);
            Ok(client)
        });
        match client {
            Ok(client) => {
                report.notes.extend(section.notes(&client.name));
                clients.push(client);
            }
            Err(finding) => report.left_out.push(finding),
        }
    }
    clients
}

struct Section<'a> {
    block: &'a Block,
    settings: &'a [Block],
}

impl Section<'_> {
    fn client(&self) -> Result<(Candidate, AddressRange), Finding> {
        if self.block.key != "client" {
            return Err(self.refuse("", "only client sections outside any other are read"));
        }
        if let Some(key) = RESTRICTING.into_iter().find(|key| self.find(key).is_some()) {
            return Err(self.refuse(key, &format!("Postern has no {key}; add the client by hand")));
        }
        if !["udp", "*"].contains(&self.value("proto")?.unwrap_or("udp")) {
            return Err(self.refuse("proto", "it may not use UDP, which is what Postern serves"));
        }
        let secret = self.value("secret")?.filter(|secret| !secret.is_empty());
        let secret = secret.ok_or_else(|| self.refuse("secret", "it has no secret"))?;
        if secret.chars().count() > MAX_SECRET {
            let why = format!("its secret has over {MAX_SECRET} characters; choose a shorter one");
            return Err(self.refuse("secret", &why));
        }
        let (name, address) = (self.name()?, self.address()?);
        let body = json!({
            "name": name,
            "address": address.as_str(),
            "secret": secret,
            "require_message_authenticator": self.requires_signature()?,
        });
        let place = self.block.place.clone();
        Ok((Candidate { place, name: name.into(), body, replies: Vec::new() }, address))
    }

    fn name(&self) -> Result<&str, Finding> {
        let mut names = self.value("shortname")?.into_iter().chain([self.label()]);
        names.find(|name| (1..=MAX_NAME).contains(&name.chars().count())).ok_or_else(|| {
            self.refuse("", &format!("give it a shortname of at most {MAX_NAME} characters"))
        })
    }

    fn address(&self) -> Result<AddressRange, Finding> {
        let key = ADDRESSES.into_iter().find(|key| self.find(key).is_some()).unwrap_or("ipaddr");
        // Older files give the address as the section's name.
        let text = match (self.value(key)?.unwrap_or(self.label()), self.value("netmask")?) {
            ("*", _) if key == "ipv6addr" => "::/0".into(),
            ("*", _) => "0.0.0.0/0".into(),
            (address, Some(length)) => format!("{address}/{length}"),
            (address, None) => address.into(),
        };
        text.replace(['[', ']'], "").parse().map_err(|_| {
            self.refuse(
                key,
                &format!("Postern looks up no names; give {key} an address or a subnet"),
            )
        })
    }

    fn requires_signature(&self) -> Result<bool, Finding> {
        let key = "require_message_authenticator";
        match self.value(key)?.unwrap_or("no").to_ascii_lowercase().as_str() {
            "yes" | "true" | "on" => Ok(true),
            "no" | "false" | "off" | "auto" => Ok(false),
            _ => Err(self.refuse(key, &format!("{key} must be yes, no or auto"))),
        }
    }

    fn notes(&self, name: &str) -> Vec<Finding> {
        let note = |Block { place, key, value, .. }: &Block| {
            let is_auto = value.as_ref().is_some_and(|word| word.text.eq_ignore_ascii_case("auto"));
            let message = match key.as_str() {
                "require_message_authenticator" if is_auto => {
                    format!("{key} has no auto and is off; turn it on if the device sends one")
                }
                key if UNDERSTOOD.contains(&key) || ADDRESSES.contains(&key) => return None,
                _ => format!("Postern has no use for {key}"),
            };
            Some(place.finding(name, message))
        };
        self.settings.iter().filter_map(note).collect()
    }

    fn label(&self) -> &str {
        self.block.value.as_ref().map_or(&self.block.key, |word| &word.text)
    }

    fn find(&self, key: &str) -> Option<&Block> {
        self.settings.iter().find(|setting| setting.key == key)
    }

    fn value(&self, key: &str) -> Result<Option<&str>, Finding> {
        let word = self.find(key).and_then(|setting| setting.value.as_ref());
        // What an escape means here depends on `correct_escapes` in another file.
        if word.is_some_and(|word| word.has_escapes) {
            return Err(self.refuse(key, &format!("{key} has a backslash; add the client by hand")));
        }
        let text = word.map(|word| word.literal(&["${", "$ENV{"])).transpose();
        text.map_err(|why| self.refuse(key, &format!("{key} {why}")))
    }

    /// At the line of `key` if it is there, or else at the section's first.
    fn refuse(&self, key: &str, why: &str) -> Finding {
        self.find(key).unwrap_or(self.block).place.finding(self.label(), why)
    }
}
