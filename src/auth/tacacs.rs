//! Decides what a user may do on a TACACS+ device (RFC 8907 section 6).
//!
//! Rules only ever add to each other, so deleting one never permits a further command or service.

use std::cmp::Reverse;

use tracing::{Instrument, debug};

use super::access::{self, AccessCheck, Identity, Purpose};
use super::directory::{self, DirectoryLookup};
use super::{Auth, PolicyId, RequestContext};
use crate::model::{CommandLine, Group, Id, Reason, TacacsRule, TacacsService};
use crate::store::Snapshot;
use crate::wire::tacacs::Argument;

/// The arguments that say what a request is about. Any other argument asks for something.
const DESCRIPTIVE_ARGUMENTS: [&str; 5] = ["service", "protocol", "cmd", "cmd-arg", "task_id"];

/// An authorization request. It is judged on its own, and rests on no earlier login.
pub struct TacacsAuthorization<'a> {
    pub context: RequestContext<'a>,
    pub username: &'a str,
    /// This is `None` if one of the request's arguments has no `=` or `*`.
    pub arguments: Option<&'a [Argument<'a>]>,
}

pub struct AuthorizationResult {
    pub policy: Option<PolicyId>,
    pub outcome: Result<Permit, Denial>,
}

/// Proof that a request is authorized. Only this file can make one.
pub struct Permit {
    arguments: Vec<String>,
    replaces_request: bool,
    pub decided_by: DecidingRule,
}

pub struct Denial {
    pub reason: Reason,
    /// The part of the request that was refused. It is empty if the whole was.
    pub part: String,
    pub decided_by: DecidingRule,
}

/// Names what decided a request, for its event and for an explanation.
#[derive(Default)]
pub struct DecidingRule {
    /// The rule's name. It is empty if the request was refused because no rule covers it.
    pub name: String,
    /// The pattern that matched, if the request was for a command.
    pub pattern: String,
}

impl Permit {
    /// Returns true if the arguments replace those of the request, and false if they add to them.
    pub fn replaces_request(&self) -> bool {
        self.replaces_request
    }

    pub fn into_arguments(self) -> Vec<String> {
        self.arguments
    }
}

impl Denial {
    fn new(reason: Reason, part: String) -> Self {
        Self { reason, part, decided_by: DecidingRule::default() }
    }
}

impl From<Reason> for Denial {
    fn from(reason: Reason) -> Self {
        Self::new(reason, String::new())
    }
}

impl Auth {
    /// Authorizes a request if that needs no waiting. Returns `None` if a directory must be asked
    /// first, which [`Self::authorize`] does.
    pub fn try_authorize(
        &self,
        view: &Snapshot,
        request: &TacacsAuthorization<'_>,
    ) -> Option<AuthorizationResult> {
        let is_stale = self.store.is_stale();
        if !is_stale && !request.due_lookups(view).is_empty() {
            return None;
        }
        let span = request.context.trace_span(view, request.username);
        let _entered = span.enter();
        if is_stale {
            return Some(AuthorizationResult::refused(Reason::StoreUnavailable).traced());
        }
        Some(request.decide(view).traced())
    }

    /// Authorizes a request, after asking any directory that has not been asked lately.
    pub async fn authorize(&self, request: &TacacsAuthorization<'_>) -> AuthorizationResult {
        let view = self.store.snapshot();
        let span = request.context.trace_span(&view, request.username);
        let lookups = self.run_directory_lookups(request.due_lookups(&view), request.context.time);
        let looked_up = lookups.instrument(span.clone()).await;
        let _entered = span.enter();
        match looked_up {
            Ok(()) => request.decide(&self.store.view()).traced(),
            Err(reason) => AuthorizationResult::refused(reason).traced(),
        }
    }
}

impl AuthorizationResult {
    fn refused(reason: Reason) -> Self {
        Self { policy: None, outcome: Err(reason.into()) }
    }

    /// Writes the decision to any diagnostic trace that is watching the request.
    fn traced(self) -> Self {
        match &self.outcome {
            Ok(_) => debug!(outcome = "accept", "decision"),
            Err(denial) => debug!(outcome = "reject", reason = denial.reason.code(), "decision"),
        }
        self
    }
}

impl TacacsAuthorization<'_> {
    fn due_lookups(&self, view: &Snapshot) -> Vec<DirectoryLookup> {
        directory::due_for_policies(view, &self.context, Identity::by_name(self.username))
    }

    /// Takes steps 1 to 3, and then applies the user's rules.
    fn decide(&self, view: &Snapshot) -> AuthorizationResult {
        // A trace leaves the command out, because people type secrets in commands.
        debug!(source = &*self.context.source, "TACACS+ authorization");
        let identified = access::identify(view, &self.context, Identity::by_name(self.username));
        let policy = match &identified {
            Ok(identified) => Some(identified.policy.id()),
            Err(refusal) => refusal.policy,
        };
        let Some(arguments) = self.arguments else {
            let part = "an argument with no = or *".into();
            let outcome = Err(Denial::new(Reason::Malformed, part));
            return AuthorizationResult { policy, outcome };
        };
        let outcome = match &identified {
            Ok(identified) => self.apply_rules(view, identified, arguments),
            Err(refusal) => Err(refusal.reason.into()),
        };
        AuthorizationResult { policy, outcome }
    }

    fn apply_rules(
        &self,
        view: &Snapshot,
        identified: &access::Identified<'_, '_>,
        arguments: &[Argument<'_>],
    ) -> Result<Permit, Denial> {
        let check = identified.access_check(view, &self.context)?;
        check.run(Purpose::Authorization)?;
        TacacsRights::collect(&check)?.authorize(arguments)
    }
}

/// The rules that hold for one user under one policy, from the highest privilege level down.
pub(super) struct TacacsRights<'v> {
    pub rules: Vec<&'v TacacsRule>,
}

impl<'v> TacacsRights<'v> {
    /// Collects the rules of the user's groups whose conditions the request meets. Fails if there is none.
    pub fn collect(check: &AccessCheck<'v>) -> Result<Self, Reason> {
        let mut rules = Self::rules_of_groups(check.view, check.policy.id(), check.groups());
        rules.retain(|rule| {
            access::check_request(check.view, &rule.conditions, check.context).is_ok()
        });
        if rules.is_empty() {
            return Err(Reason::NoRule);
        }
        Ok(Self { rules })
    }

    /// Lists the rules that the members of `groups` have under a policy, whatever their conditions are.
    pub fn rules_of_groups(
        view: &'v Snapshot,
        policy: PolicyId,
        groups: &[Id<Group>],
    ) -> Vec<&'v TacacsRule> {
        let PolicyId::Tacacs(policy) = policy else {
            return Vec::new();
        };
        let table = view.table::<TacacsRule>();
        let mut rules: Vec<&TacacsRule> = Vec::new();
        for group in groups {
            let group_rules = table.linking_to(group.link()).map(|rule| rule.as_ref());
            rules.extend(group_rules.filter(|rule| rule.applies_to_policy(policy)));
        }
        rules.sort_by_key(|rule| (Reverse(rule.privilege_level), rule.id));
        // A rule that names several of the user's groups was collected once for each.
        rules.dedup_by_key(|rule| rule.id);
        rules
    }

    pub fn check_privilege_level(&self, wanted: u8) -> Result<(), Reason> {
        match self.privilege_level() {
            Some(highest) if wanted <= highest => Ok(()),
            _ => Err(Reason::PrivilegeTooHigh),
        }
    }

    /// Returns the highest level that any rule gives, or `None` if no rule gives a shell.
    fn privilege_level(&self) -> Option<u8> {
        self.rules.first()?.privilege_level
    }

    /// Decides on a request for a command, a shell or another service.
    pub fn authorize(&self, request: &[Argument<'_>]) -> Result<Permit, Denial> {
        let service_name = single_value(request, "service")?;
        let protocol = single_value(request, "protocol")?;
        let (mut deciding_rule, service) = self.find_service(service_name, protocol).unzip();
        let is_shell = service_name.eq_ignore_ascii_case(TacacsService::SHELL);
        if !is_shell && service.is_none() {
            return Err(Reason::ServiceDenied.into());
        }
        let mut granted: Vec<_> =
            service.into_iter().flat_map(TacacsService::granted_arguments).collect();

        // Only the check matters here: a request with a second `cmd` is refused.
        single_value(request, "cmd")?;
        let command = Argument::command_line(request);
        if !command.is_empty() {
            let decided_by = self.check_command(&command)?;
            self.check_mandatory_arguments(request, &granted)?;
            return Ok(permit(request, Vec::new(), decided_by));
        }
        // This is declared outside the `if` because `granted` borrows it.
        let level;
        if is_shell {
            deciding_rule =
                self.rules.iter().copied().min_by_key(|rule| Reverse(rule.starting_level()));
            let starting_level = deciding_rule.and_then(TacacsRule::starting_level);
            level = starting_level.ok_or(Reason::ServiceDenied)?.to_string();
            let name = TacacsService::PRIVILEGE_LEVEL;
            granted.insert(0, Argument { name, value: &level, is_mandatory: true });
        }
        self.check_mandatory_arguments(request, &granted)?;
        let name = deciding_rule.map(|rule| rule.name.clone()).unwrap_or_default();
        Ok(permit(request, granted, DecidingRule { name, pattern: String::new() }))
    }

    /// Finds the entry that serves a service, with its rule. An entry that names the service comes
    /// before every entry for any service.
    fn find_service(
        &self,
        name: &str,
        protocol: &str,
    ) -> Option<(&'v TacacsRule, &'v TacacsService)> {
        let rules = || self.rules.iter().copied();
        let named = rules().find_map(|rule| Some((rule, rule.named_service(name, protocol)?)));
        named.or_else(|| {
            rules().find_map(|rule| Some((rule, rule.wildcard_service(name, protocol)?)))
        })
    }

    fn check_command(&self, command: &str) -> Result<DecidingRule, Denial> {
        let reason = Reason::CommandDenied;
        let line =
            CommandLine::parse(command).map_err(|error| Denial::new(reason, error.to_string()))?;
        let verdict = line.decide(self.rules.iter().map(|rule| rule.commands.as_slice()));
        let mut decided_by = DecidingRule::default();
        if let Some(matched) = verdict.decided_by
            && let Some(rule) = self.rules.get(matched.list_index)
        {
            decided_by.name.clone_from(&rule.name);
            decided_by.pattern = matched.pattern.as_str().into();
        }
        match verdict.denied_part {
            None => Ok(decided_by),
            Some(part) if part == command => {
                Err(Denial { reason, part: String::new(), decided_by })
            }
            Some(part) => Err(Denial { reason, part: part.into(), decided_by }),
        }
    }

    /// Refuses a request that insists on something that the rules do not give. A pass would grant
    /// every mandatory argument of the request.
    fn check_mandatory_arguments(
        &self,
        request: &[Argument<'_>],
        granted: &[Argument<'_>],
    ) -> Result<(), Denial> {
        for asked in request {
            if asked.is_mandatory && asks_for_something(asked) && !self.allows(asked, granted) {
                return Err(Denial::new(Reason::ArgumentDenied, asked.to_string()));
            }
        }
        Ok(())
    }

    fn allows(&self, asked: &Argument<'_>, granted: &[Argument<'_>]) -> bool {
        // Where a rule gives an argument as optional, the device may choose the value.
        let is_granted = granted.iter().any(|given| {
            given.name == asked.name && (!given.is_mandatory || given.value == asked.value)
        });
        let is_allowed_level = asked.name == TacacsService::PRIVILEGE_LEVEL
            && asked.value.parse().is_ok_and(|level| self.check_privilege_level(level).is_ok());
        is_granted || is_allowed_level
    }
}

/// Returns the value of an argument that a request may have once. It is empty if there is none.
fn single_value<'a>(request: &[Argument<'a>], name: &str) -> Result<&'a str, Denial> {
    let mut matching = request.iter().filter(|argument| argument.name == name);
    let value = matching.next().map_or("", |argument| argument.value);
    if matching.next().is_some() {
        return Err(Denial::new(Reason::Malformed, format!("a second {name}")));
    }
    Ok(value)
}

fn asks_for_something(argument: &Argument<'_>) -> bool {
    !argument.value.is_empty() && !DESCRIPTIVE_ARGUMENTS.contains(&argument.name)
}

/// Builds the reply's arguments. What the device insisted on stands. What it only proposed is
/// dropped, unless the rules grant it too.
fn permit<'a>(
    request: &[Argument<'a>],
    mut granted: Vec<Argument<'a>>,
    decided_by: DecidingRule,
) -> Permit {
    let device_insists_on = |name: &str| {
        request
            .iter()
            .any(|asked| asked.name == name && asked.is_mandatory && !asked.value.is_empty())
    };
    granted.retain(|given| !device_insists_on(given.name));

    // Dropping an argument takes a reply that replaces them all, so the others must be repeated.
    let is_proposal = |asked: &Argument<'_>| !asked.is_mandatory && asks_for_something(asked);
    let replaces_request = request.iter().any(is_proposal);
    let mut arguments = Vec::new();
    if replaces_request {
        let kept = request.iter().filter(|asked| !is_proposal(asked));
        arguments.extend(kept.map(ToString::to_string));
    }
    arguments.extend(granted.iter().map(ToString::to_string));
    Permit { arguments, replaces_request, decided_by }
}
