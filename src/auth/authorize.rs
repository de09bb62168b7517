//! What a user may do on a TACACS+ device (RFC 8907 section 6).
//!
//! Rules only ever add to each other, so deleting one never permits a further command or service.

use std::cmp::Reverse;
use std::sync::Arc;

use super::{ResolvedUser, admission};
use crate::model::{
    CommandLine, Reason, RemoteServer, TacacsPolicy, TacacsRule, TacacsService, Timestamp,
};
use crate::store::Snapshot;
use crate::wire::tacacs::Argument;

/// Proof that a request is authorized. Only this module can make one.
pub struct Permit {
    arguments: Vec<String>,
    replaces: bool,
}

impl Permit {
    /// Whether the arguments stand in place of the request's, not beside them.
    pub fn replaces(&self) -> bool {
        self.replaces
    }

    pub fn into_arguments(self) -> Vec<String> {
        self.arguments
    }
}

pub struct Denial {
    pub reason: Reason,
    /// The part of the request that was refused, if it was not the whole.
    pub part: String,
}

impl From<Reason> for Denial {
    fn from(reason: Reason) -> Self {
        Self { reason, part: String::new() }
    }
}

/// The first of a client's policies that admits the user's groups. If none does, any will refuse.
pub fn choose_policy<'a>(
    view: &Snapshot,
    policies: &'a [Arc<TacacsPolicy>],
    username: &str,
) -> Result<&'a Arc<TacacsPolicy>, Reason> {
    let admits = |policy: &&Arc<TacacsPolicy>| match ResolvedUser::by_policy(
        view,
        &policy.access_rules,
        username,
        false,
    ) {
        Ok(ResolvedUser { account: Some(account), .. }) => {
            policy.access_rules.allows_groups(&account.groups)
        }
        // Such a server cannot be asked whether it has a user.
        Ok(ResolvedUser { server: Some(RemoteServer::Radius(id)), .. }) => {
            view.get(id).is_some_and(|server| policy.access_rules.allows_groups(&server.groups))
        }
        _ => false,
    };
    let admitting = policies.iter().filter(|_| policies.len() > 1).find(admits);
    admitting.or(policies.first()).ok_or(Reason::ClientInNoPolicy)
}

/// The rules that hold for one user under one policy, from the highest privilege level down.
pub struct Rights<'a>(Vec<&'a TacacsRule>);

impl<'a> Rights<'a> {
    /// It changes nothing, and rests on no earlier login.
    pub fn of(
        view: &'a Snapshot,
        policy: &TacacsPolicy,
        username: &str,
        now: Timestamp,
    ) -> Result<Self, Reason> {
        let named = ResolvedUser::by_policy(view, &policy.access_rules, username, false)?;
        let account = named.account.ok_or(Reason::UnknownUser)?;
        admission::check_imported(view, named.realm, &account.user)?;
        admission::check_standing(view, account, now)?;
        admission::check(&policy.access_rules, account)?;

        let table = view.table::<TacacsRule>();
        let own = account.groups.iter().flat_map(|group| table.linking_to(group.link()));
        let mut rules: Vec<&TacacsRule> =
            own.map(Arc::as_ref).filter(|rule| rule.applies_to_policy(policy.id)).collect();
        rules.sort_by_key(|rule| (Reverse(rule.privilege_level), rule.id));
        rules.dedup_by_key(|rule| rule.id);
        if rules.is_empty() { Err(Reason::NoRule) } else { Ok(Self(rules)) }
    }

    pub(super) fn rules(&self) -> impl Iterator<Item = &'a TacacsRule> {
        self.0.iter().copied()
    }

    pub fn check_level(&self, wanted: u8) -> Result<(), Reason> {
        (self.level() >= Some(wanted)).then_some(()).ok_or(Reason::PrivilegeTooHigh)
    }

    fn level(&self) -> Option<u8> {
        self.0.first()?.privilege_level
    }

    pub fn authorize(&self, request: &[Argument<'_>]) -> Result<Permit, Denial> {
        let (name, protocol) = (only(request, "service")?, only(request, "protocol")?);
        let mut services = self.0.iter().flat_map(|rule| &rule.services);
        let service = services.find(|service| service.matches(name, protocol));
        let mut granted: Vec<_> = service.into_iter().flat_map(TacacsService::arguments).collect();
        let is_shell = name.eq_ignore_ascii_case(TacacsService::SHELL);
        if !is_shell && service.is_none() {
            return Err(Reason::ServiceDenied.into());
        }

        only(request, "cmd")?;
        let command = Argument::command_line(request);
        if !command.is_empty() {
            self.check_command(&command)?;
            self.check_arguments(request, &granted)?;
            return Ok(reply(request, Vec::new()));
        }
        let level = self.level().filter(|_| is_shell).map(|level| level.to_string());
        if is_shell {
            let value = level.as_deref().ok_or(Reason::ServiceDenied)?;
            granted.insert(
                0,
                Argument { name: TacacsService::PRIVILEGE_LEVEL, value, is_mandatory: true },
            );
        }
        self.check_arguments(request, &granted)?;
        Ok(reply(request, granted))
    }

    fn check_command(&self, command: &str) -> Result<(), Denial> {
        let deny = |part: &str| Denial { reason: Reason::CommandDenied, part: part.into() };
        let lists = self.0.iter().map(|rule| rule.commands.as_slice());
        match CommandLine::split(command).map_err(deny)?.first_denied_part(lists) {
            None => Ok(()),
            Some(part) => Err(deny(if part == command { "" } else { part })),
        }
    }

    /// A pass grants each mandatory argument of the request, so each must be ours to grant.
    fn check_arguments(
        &self,
        request: &[Argument<'_>],
        granted: &[Argument<'_>],
    ) -> Result<(), Denial> {
        let is_granted = |asked: &Argument<'_>| {
            let mut same = granted.iter().filter(|own| own.name == asked.name);
            same.any(|own| !own.is_mandatory || own.value == asked.value)
                || asked.name == TacacsService::PRIVILEGE_LEVEL
                    && asked.value.parse().is_ok_and(|level| self.check_level(level).is_ok())
        };
        match request
            .iter()
            .find(|asked| asked.is_mandatory && is_claim(asked) && !is_granted(asked))
        {
            Some(asked) => Err(Denial { reason: Reason::ArgumentDenied, part: asked.to_string() }),
            None => Ok(()),
        }
    }
}

/// The value of an argument that a request may have once, or nothing.
fn only<'a>(request: &[Argument<'a>], name: &str) -> Result<&'a str, Denial> {
    let mut values = request.iter().filter(|found| found.name == name).map(|found| found.value);
    match (values.next(), values.next()) {
        (first, None) => Ok(first.unwrap_or("")),
        _ => Err(Denial { reason: Reason::Malformed, part: format!("a second {name}") }),
    }
}

/// Whether an argument asks for something, as opposed to saying what the request is about.
fn is_claim(argument: &Argument<'_>) -> bool {
    !argument.value.is_empty()
        && !["service", "protocol", "cmd", "cmd-arg", "task_id"].contains(&argument.name)
}

/// What the device insisted on stands. What it only proposed is dropped, unless we grant it too.
fn reply<'a>(request: &[Argument<'a>], mut granted: Vec<Argument<'a>>) -> Permit {
    let is_dropped = |asked: &Argument<'_>| !asked.is_mandatory && is_claim(asked);
    let settles = |asked: &Argument<'_>, own: &Argument<'_>| {
        asked.is_mandatory && !asked.value.is_empty() && asked.name == own.name
    };
    granted.retain(|own| !request.iter().any(|asked| settles(asked, own)));
    let replaces = request.iter().any(is_dropped);
    let kept = request.iter().filter(|asked| replaces && !is_dropped(asked));
    Permit { arguments: kept.chain(&granted).map(ToString::to_string).collect(), replaces }
}
