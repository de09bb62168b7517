//! Checks the comparison and the report against the decision on every request, one at a time.

use std::collections::{BTreeMap, BTreeSet};

use super::random_site::RandomSite;
use super::{compare, rows_of};
use crate::auth::access::{self, Identity, Purpose, SelectedPolicy};
use crate::auth::report::{AccessRow, ChangeKind, ChangeTotal, Protocol, ReportedClient, Subject};
use crate::auth::tacacs::TacacsRights;
use crate::auth::test_site::{at, radius_context};
use crate::auth::{AcceptAttributes, MacRequest, RadiusAttributes, RequestContext, Requester};
use crate::model::{AuthMethod, Link, MacAddress, Reason, SecondFactorMode, User};
use crate::store::Snapshot;

const SITE_COUNT: u64 = 30;
const TACACS_SITE_COUNT: u64 = 4;
const CHANGES_PER_TACACS_SITE: usize = 100;
/// One request for each case that the conditions of a [`RandomSite`] tell apart.
const HOURS_OF_DAY: [u64; 3] = [4, 12, 20];
const SOURCES: [&str; 3] = ["", "10.1.0.1", "10.2.0.1"];
const NAS_IDENTIFIERS: [Option<&str>; 5] = [None, Some("a"), Some("aa"), Some("b"), Some("z")];

struct Login {
    policy: String,
    needs_second_factor: bool,
    /// True if the second factor is needed although the policy asks for none.
    has_looked_ahead: bool,
    rights: BTreeSet<String>,
}

fn requests(client: Link, subject: Subject<'_>) -> Vec<RequestContext<'static>> {
    let methods: &[_] = match subject {
        Subject::User(_) => &[AuthMethod::Pap, AuthMethod::EapTls],
        Subject::MacDevice { .. } => &[AuthMethod::MacBypass],
    };
    let mut kinds = Vec::new();
    if let Some(client) = client.as_id() {
        kinds.push((Requester::Tacacs { client, enable_level: None }, methods[0]));
    }
    for identifier in NAS_IDENTIFIERS {
        let mut requester = radius_context(AuthMethod::Pap, identifier.unwrap_or("-"), 0).requester;
        if let (Requester::Radius(request), Some(client)) = (&mut requester, client.as_id()) {
            request.client = client;
            if identifier.is_none() {
                let header = [[1, 0, 0, 20].as_slice(), &[0; 16]].concat();
                request.attributes = RadiusAttributes::Copied(header.into());
            }
            kinds.extend(methods.iter().map(|method| (requester.clone(), *method)));
        }
    }
    let next_midnight = 86_400 - at(0).seconds() % 86_400;
    let mut requests = Vec::new();
    for (requester, method) in kinds {
        for (hour, source) in HOURS_OF_DAY.iter().flat_map(|hour| SOURCES.map(|each| (hour, each)))
        {
            let time = at(next_midnight + hour * 3600);
            let requester = requester.clone();
            requests.push(RequestContext { time, requester, source: source.into(), method });
        }
    }
    requests
}

fn spellings(subject: Subject<'_>) -> Vec<String> {
    match subject {
        Subject::User(user) => {
            let name = &user.name;
            let realm = if user.remote.is_some() { "corp" } else { "local" };
            vec![name.clone(), format!("{name}@{realm}"), format!("{realm}\\{name}")]
        }
        Subject::MacDevice { address, .. } => vec![address.to_string()],
    }
}

fn decide(
    view: &Snapshot,
    subject: Subject<'_>,
    name: &str,
    context: &RequestContext<'static>,
) -> Result<Login, Reason> {
    match subject {
        Subject::User(user) => decide_on_user(view, user, name, context),
        Subject::MacDevice { address, .. } => decide_on_mac_device(view, address, name, context),
    }
}

fn decide_on_user(
    view: &Snapshot,
    user: &User,
    name: &str,
    context: &RequestContext<'_>,
) -> Result<Login, Reason> {
    let identified = access::identify(view, context, Identity::by_name(name));
    let identified = identified.map_err(|refusal| refusal.reason)?;
    let check = identified.access_check(view, context)?;
    if check.account.user.id != user.id {
        return Err(Reason::UnknownUser);
    }
    let purpose =
        Purpose::Login { can_prompt: true, hides_password_expiry: false, can_be_guessed: true };
    let factors = check.run(purpose)?;
    let needs_second_factor = !factors.second.is_empty();
    if needs_second_factor && context.method == AuthMethod::EapTls {
        return Err(Reason::CodeMissing);
    }
    let policy_asks = identified.policy.access_rules().second_factor != SecondFactorMode::NotAsked;
    let has_looked_ahead = needs_second_factor && !policy_asks && !check.account.user.fido;
    let rights = if let SelectedPolicy::Radius(policy) = identified.policy {
        let reply =
            AcceptAttributes::for_user(view, Some(policy.id), check.account, context.time, None);
        describe(&reply.without_time_limit())
    } else {
        let rules = TacacsRights::collect(&check).into_iter().flat_map(|rights| rights.rules);
        rules.map(|rule| format!("{:?}", rule.privilege_level)).collect()
    };
    let policy = identified.policy.name().into();
    Ok(Login { policy, needs_second_factor, has_looked_ahead, rights })
}

fn decide_on_mac_device(
    view: &Snapshot,
    address: MacAddress,
    username: &str,
    context: &RequestContext<'static>,
) -> Result<Login, Reason> {
    let request = MacRequest {
        context: context.to_static(),
        username,
        address,
        calling_station_id: None,
        service_type: Some(MacRequest::CALL_CHECK),
    };
    let grant = request.decide(view).map_err(|refusal| refusal.reason)?;
    let rights = describe(&grant.reply_attributes(view));
    let policy = grant.policy.name(view).into();
    Ok(Login { policy, needs_second_factor: false, has_looked_ahead: false, rights })
}

fn describe(reply: &AcceptAttributes<'_>) -> BTreeSet<String> {
    reply.describe().iter().map(|sent| format!("{}={}", sent.attribute, sent.value)).collect()
}

/// Lists the kinds of change for one subject at one client, and the policies that admit it in the end.
fn examine_pair(
    views: [&Snapshot; 2],
    subject: Subject<'_>,
    client: Link,
) -> (BTreeSet<ChangeKind>, BTreeSet<String>) {
    let mut kinds = BTreeSet::new();
    let mut policies = BTreeSet::new();
    let mut had_access = false;
    for context in requests(client, subject) {
        for name in spellings(subject) {
            let [before, after] = views.map(|view| decide(view, subject, &name, &context));
            had_access |= before.is_ok();
            policies.extend(after.iter().map(|login| login.policy.clone()));
            kinds.extend(differences(&before, &after));
        }
    }
    if !had_access && kinds.remove(&ChangeKind::AccessWidened) {
        kinds.insert(ChangeKind::AccessGained);
    }
    if policies.is_empty() && kinds.remove(&ChangeKind::AccessNarrowed) {
        kinds.insert(ChangeKind::AccessLost);
    }
    (kinds, policies)
}

fn differences(before: &Result<Login, Reason>, after: &Result<Login, Reason>) -> Vec<ChangeKind> {
    let mut kinds = Vec::new();
    match (before, after) {
        (Err(_), Err(_)) => {}
        (Err(_), Ok(_)) => kinds.push(ChangeKind::AccessWidened),
        (Ok(_), Err(Reason::SecondFactorRequired | Reason::FidoOnly)) => {
            kinds.extend([ChangeKind::AccessNarrowed, ChangeKind::SecondFactorMissing]);
        }
        (Ok(_), Err(_)) => kinds.push(ChangeKind::AccessNarrowed),
        (Ok(before), Ok(after)) => {
            if before.needs_second_factor && !after.needs_second_factor {
                kinds.push(ChangeKind::SecondFactorDropped);
            }
            if after.needs_second_factor && !before.needs_second_factor {
                kinds.push(ChangeKind::SecondFactorAdded);
            }
            if before.rights != after.rights {
                kinds.push(ChangeKind::RightsChanged);
            }
        }
    }
    kinds
}

/// What the random sites have brought about so far.
#[derive(Default)]
struct Coverage {
    kinds: BTreeSet<ChangeKind>,
    /// The factors of the rows in which some login has looked ahead.
    factors_after_looking_ahead: BTreeSet<Vec<&'static str>>,
}

impl Coverage {
    /// Checks a row's factors against the logins that it stands for.
    fn check_factors(
        &mut self,
        view: &Snapshot,
        subject: Subject<'_>,
        client: Link,
        row: &AccessRow,
        case: &str,
    ) {
        let name = match subject {
            Subject::User(_) => row.login_name.clone(),
            Subject::MacDevice { address, .. } => address.to_string(),
        };
        let mut requests = requests(client, subject);
        requests.retain(|request| request.method != AuthMethod::EapTls);
        let decisions = requests.iter().map(|request| decide(view, subject, &name, request));
        let logins: Vec<_> =
            decisions.flatten().filter(|login| login.policy == row.policy).collect();

        let is_always_asked = logins.iter().all(|login| login.needs_second_factor);
        let is_ever_asked = logins.iter().any(|login| login.needs_second_factor);
        assert_eq!(row.second_factor, is_always_asked, "{case}");
        assert_eq!(row.factors.len() == 2, is_ever_asked, "{case}");
        if logins.iter().any(|login| login.has_looked_ahead) {
            self.factors_after_looking_ahead.insert(row.factors.clone());
        }
    }

    /// Checks the comparison of two snapshots, and the report on the second, at the clients of
    /// `protocols`.
    fn check(&mut self, views: [&Snapshot; 2], protocols: &[Protocol], case: &str) {
        let [before, after] = views;
        let mut clients = ReportedClient::all_in(after);
        clients.retain(|client| protocols.contains(&client.protocol));
        // For each kind of change, these are the subjects' positions with their clients.
        let mut changed_pairs: BTreeMap<ChangeKind, Vec<(usize, Link)>> = BTreeMap::new();
        let subjects = Subject::all_in(&views);
        for (position, subject) in subjects.iter().enumerate() {
            let rows = rows_of(after, *subject, &clients);
            for client in &clients {
                let case = format!("{case}: {} at {client:?}", subject.name());
                let (kinds, policies) = examine_pair(views, *subject, client.link);
                let is_at_client = |row: &&AccessRow| {
                    row.client == client.name && row.protocol == client.protocol.name()
                };
                let mut reported = BTreeSet::new();
                for row in rows.iter().filter(is_at_client) {
                    self.check_factors(after, *subject, client.link, row, &case);
                    reported.insert(row.policy.clone());
                }
                assert_eq!(reported, policies, "{case}");
                for kind in kinds {
                    changed_pairs.entry(kind).or_default().push((position, client.link));
                }
            }
        }
        self.kinds.extend(changed_pairs.keys().copied());

        let changes = compare(before, after);
        for total in &changes.totals {
            let pairs = changed_pairs.remove(&total.kind).unwrap_or_default();
            if protocols.len() == 2 {
                assert_eq!(*total, total_of(total.kind, &pairs, &subjects), "{case}");
            }
            let groups = changes.groups.iter().filter(|group| group.kind == total.kind);
            let groups = groups.filter(|group| protocols.contains(&group.protocol));
            let grouped: usize = groups.map(|group| group.subject_count * group.client_count).sum();
            assert_eq!(grouped, pairs.len(), "{case}: {:?}", total.kind);
        }
    }
}

#[test]
fn the_comparison_and_the_report_agree_with_deciding_on_every_request() {
    let mut coverage = Coverage::default();
    for seed in 0..SITE_COUNT {
        let mut random = RandomSite::new(seed);
        let before = random.site.view();
        random.change();
        let after = random.site.view();
        let protocols = [Protocol::Radius, Protocol::Tacacs];
        coverage.check([&before, &after], &protocols, &format!("seed {seed}"));
    }
    assert_eq!(coverage.kinds, ChangeKind::ALL.into(), "the sites must have every kind of change");
}

#[test]
fn they_agree_on_tacacs_logins_that_look_ahead() {
    let mut coverage = Coverage::default();
    for seed in 0..TACACS_SITE_COUNT {
        let mut random = RandomSite::new(seed);
        for step in 0..CHANGES_PER_TACACS_SITE {
            let before = random.site.view();
            random.change_for_tacacs();
            let after = random.site.view();
            let case = format!("seed {seed}, step {step}");
            coverage.check([&before, &after], &[Protocol::Tacacs], &case);
        }
    }
    let expected = [vec!["password", "otp"], vec!["password", "sometimes otp"]];
    assert_eq!(coverage.factors_after_looking_ahead, expected.into());
}

fn total_of(kind: ChangeKind, pairs: &[(usize, Link)], subjects: &[Subject<'_>]) -> ChangeTotal {
    let positions: BTreeSet<_> = pairs.iter().map(|(position, _)| *position).collect();
    let clients: BTreeSet<_> = pairs.iter().map(|(_, client)| client).collect();
    let users =
        positions.iter().filter(|position| subjects[**position].user_id().is_some()).count();
    ChangeTotal {
        kind,
        users,
        mac_devices: positions.len() - users,
        clients: clients.len(),
        pairs: pairs.len() as u64,
    }
}
