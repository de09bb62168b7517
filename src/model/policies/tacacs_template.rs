//! The built-in templates from which a TACACS+ rule can be filled in.
//!
//! A read-only template lists what is permitted, so that a command or an output modifier that it
//! does not know is denied. None of the templates has been tried on real hardware.

use super::{CommandAction, CommandRule, TacacsRule, TacacsService};

/// The privilege level, commands and services for one role on one network operating system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TacacsRuleTemplate {
    pub description: &'static str,
    pub privilege_level: Option<u8>,
    /// Regular expressions, which come before the permitted ones.
    denied: &'static [&'static str],
    permitted: &'static [&'static str],
    /// Each service's name, with its attributes.
    services: &'static [(&'static str, &'static [&'static str])],
}

/// The `show` commands that print keys and password hashes, read files or write them. Each keyword
/// is cut short, so that its abbreviations are denied too.
const SHOW_SECRETS: &str = "show (ru|star|conf|tec|arch|derived|diff|checkpoint|session-config|file\
    |key|snmp (com|host|user)|snmp$|tacacs-server|radius-server|user-account|users acc).*";
const JUNOS_SHOW_SECRETS: &str = "show (conf|system (conf|rollback)|ephemeral).*";
/// Every read-only template has all of these denials. A user's rules add to each other, so one
/// template's `show .*` would otherwise permit what another denies.
const READ_ONLY_DENIALS: &[&str] = &[SHOW_SECRETS, JUNOS_SHOW_SECRETS];
const SHOW: &str = "show .*";
const REACHABILITY: &str = "(ping6?|traceroute6?) .*";
const TERMINAL_SIZE: &str = r"terminal (length|width) \d+";
const LOG_OUT: &str = "exit|logout|quit";
/// The output modifiers that only select lines. `grep`, `sed` and `awk` can reach files.
const LINE_FILTERS: &str = "(begin|exclude|include|section) .*";

const IOS_READ_ONLY: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Cisco IOS and IOS XE: level 1, with show, ping and traceroute.",
    privilege_level: Some(1),
    denied: READ_ONLY_DENIALS,
    permitted: &[SHOW, LINE_FILTERS, "count .*", REACHABILITY, TERMINAL_SIZE, LOG_OUT],
    services: &[],
};

const IOS_FULL: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Cisco IOS and IOS XE: level 15, with every command.",
    privilege_level: Some(15),
    denied: &[],
    permitted: &[".*"],
    services: &[],
};

const NXOS_READ_ONLY: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Cisco NX-OS: the role network-operator, with show, ping and traceroute.",
    permitted: &[
        SHOW,
        LINE_FILTERS,
        r"count|json|json-pretty|xml|no-more|last( \d+)?",
        REACHABILITY,
        TERMINAL_SIZE,
        LOG_OUT,
    ],
    services: &[(TacacsService::SHELL, &[r#"shell:roles*"network-operator""#])],
    ..IOS_READ_ONLY
};

const NXOS_FULL: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Cisco NX-OS: the role network-admin, with every command.",
    services: &[(TacacsService::SHELL, &[r#"shell:roles*"network-admin""#])],
    ..IOS_FULL
};

const EOS_READ_ONLY: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Arista EOS: level 1, with show, ping and traceroute.",
    permitted: &[SHOW, LINE_FILTERS, "json|no-more|nz", REACHABILITY, TERMINAL_SIZE, LOG_OUT],
    ..IOS_READ_ONLY
};

const EOS_FULL: TacacsRuleTemplate =
    TacacsRuleTemplate { description: "Arista EOS: level 15, with every command.", ..IOS_FULL };

// Junos asks for the service `junos-exec` and not for a shell, so its templates give no level.
const JUNOS_READ_ONLY: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Junos: the template user remote-read-only, which the device must have.",
    privilege_level: None,
    denied: READ_ONLY_DENIALS,
    permitted: &[
        SHOW,
        "(except|find|match) .*",
        r"count|no-more|display (xml|json)|last( \d+)?",
        REACHABILITY,
        r"set cli screen-(length|width) \d+",
        LOG_OUT,
    ],
    services: &[(
        "junos-exec",
        &[
            "local-user-name=remote-read-only",
            "deny-commands=^(clear|configure|edit|file|load|op|request|restart|save|start|test)",
            "deny-configuration=.*",
        ],
    )],
};

const JUNOS_FULL: TacacsRuleTemplate = TacacsRuleTemplate {
    description: "Junos: the template user remote-super-user, which the device must have.",
    privilege_level: None,
    services: &[("junos-exec", &["local-user-name=remote-super-user"])],
    ..IOS_FULL
};

impl TacacsRuleTemplate {
    /// Every template, with its name.
    pub const ALL: &[(&str, Self)] = &[
        ("ios_read_only", IOS_READ_ONLY),
        ("ios_full", IOS_FULL),
        ("nxos_read_only", NXOS_READ_ONLY),
        ("nxos_full", NXOS_FULL),
        ("eos_read_only", EOS_READ_ONLY),
        ("eos_full", EOS_FULL),
        ("junos_read_only", JUNOS_READ_ONLY),
        ("junos_full", JUNOS_FULL),
    ];

    /// Replaces what `rule` grants with a copy of the template. Whom the rule applies to stays.
    pub fn apply_to(&self, rule: &mut TacacsRule) {
        rule.privilege_level = self.privilege_level;
        rule.commands = self.commands();
        rule.services = self.services();
    }

    pub fn commands(&self) -> Vec<CommandRule> {
        let denials = self.denied.iter().map(|text| (CommandAction::Deny, text));
        let permits = self.permitted.iter().map(|text| (CommandAction::Permit, text));
        let compiled = denials.chain(permits).map(|(action, text)| {
            Some(CommandRule { action, pattern: text.parse().ok()?, whole_line: false })
        });
        // Every pattern compiles, as the tests show. If one did not, nothing would be permitted.
        compiled.collect::<Option<_>>().unwrap_or_default()
    }

    pub fn services(&self) -> Vec<TacacsService> {
        let to_service = |(name, attributes): &(&str, &[&str])| TacacsService {
            name: name.to_string(),
            attributes: attributes.iter().map(ToString::to_string).collect(),
        };
        self.services.iter().map(to_service).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::iter::once;

    use super::*;
    use crate::model::CommandLine;

    const HARMLESS: &[&str] = &["show version", "show interfaces", "ping 192.0.2.1", "exit"];
    const PRIVILEGED: &[&str] = &[
        "configure terminal",
        "conf t",
        "edit",
        "reload",
        "request system reboot",
        "write erase",
        "copy running-config tftp:",
        "clear counters",
        "debug all",
        "show configuration",
        "bash",
        "run bash",
        "start shell",
        "tclsh",
        "python",
        "ssh 192.0.2.1",
        "terminal shell",
        "show version | redirect flash:x",
        "show version | tee flash:x",
        "show version | append flash:x",
        "show version | save /var/tmp/x",
        "show version | include a | tee flash:x",
        "show version | grep x /etc/shadow",
        "show version | sed w/tmp/x",
        "show version | bash",
        "show version > bootflash:x",
        "show version ; reload",
        "ping $(reload)",
    ];

    fn permits(commands: &[CommandRule], line: &str) -> bool {
        CommandLine::parse(line).unwrap().decide(once(commands)).denied_part.is_none()
    }

    #[test]
    fn only_the_full_templates_permit_changes_and_escapes() {
        for (name, template) in TacacsRuleTemplate::ALL {
            let commands = template.commands();
            for line in HARMLESS {
                assert!(permits(&commands, line), "{name}: {line}");
            }
            for line in PRIVILEGED {
                assert_eq!(permits(&commands, line), name.ends_with("_full"), "{name}: {line}");
            }
        }
    }

    #[test]
    fn read_only_templates_permit_filters_and_hide_the_configuration() {
        for template in [IOS_READ_ONLY, NXOS_READ_ONLY, EOS_READ_ONLY] {
            let commands = template.commands();
            assert!(permits(&commands, "show ip route | include 192.0.2"));
            assert!(!permits(&commands, "show run"));
            assert!(!permits(&commands, "show startup-config | include key"));
            assert!(!permits(&commands, "show tech-support"));
        }
        assert!(permits(&JUNOS_READ_ONLY.commands(), "show route | match 192.0.2 | no-more"));
    }

    #[test]
    fn no_read_only_template_undoes_the_denials_of_another() {
        let templates = [IOS_READ_ONLY, NXOS_READ_ONLY, EOS_READ_ONLY, JUNOS_READ_ONLY];
        let lists = templates.map(|template| template.commands());
        for line in
            ["show running-config", "show system rollback 1", "show system configuration rescue"]
        {
            let verdict = CommandLine::parse(line).unwrap().decide(lists.iter().map(Vec::as_slice));
            assert_eq!(verdict.denied_part, Some(line));
        }
    }
}
