//! Checks the comparison and the report against the decision on every request, one at a time.

use std::collections::{BTreeMap, BTreeSet};

use super::compare;
use super::random_site::RandomSite;
use crate::auth::access::{self, Identity, Purpose, SelectedPolicy};
use crate::auth::report::{AccessReport, ChangeKind, ChangeTotal, ReportedClient, Subject};
use crate::auth::tacacs::TacacsRights;
use crate::auth::test_site::{at, radius_context};
use crate::auth::{AcceptAttributes, MacRequest, RadiusAttributes, RequestContext, Requester};
use crate::model::{AuthMethod, Link, MacAddress, Reason, User};
use crate::store::Snapshot;

const SITE_COUNT: u64 = 30;
/// One request for each case that the conditions of a [`RandomSite`] tell apart.
const HOURS_OF_DAY: [u64; 3] = [4, 12, 20];
const SOURCES: [&str; 3] = ["", "10.1.0.1", "10.2.0.1"];
const NAS_IDENTIFIERS: [Option<&str>; 5] = [None, Some("a"), Some("aa"), Some("b"), Some("z")];

struct Login {
    policy: String,
    needs_second_factor: bool,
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
    let rights = if let SelectedPolicy::Radius(policy) = identified.policy {
        describe(&AcceptAttributes::for_user(
            view,
            Some(policy.id),
            check.account,
            context.time,
            None,
        ))
    } else {
        let rules = TacacsRights::collect(&check).into_iter().flat_map(|rights| rights.rules);
        rules.map(|rule| format!("{:?}", rule.privilege_level)).collect()
    };
    let policy = identified.policy.name().into();
    Ok(Login { policy, needs_second_factor: !factors.second.is_empty(), rights })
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
    Ok(Login { policy: grant.policy.name(view).into(), needs_second_factor: false, rights })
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

/// Returns the policies that the report lists for one subject at one client.
fn reported_policies(
    view: &Snapshot,
    subject: Subject<'_>,
    client: &ReportedClient,
) -> BTreeSet<String> {
    let report =
        AccessReport { view, now: at(0), subjects: vec![subject], clients: vec![client.clone()] };
    let mut policies = BTreeSet::new();
    report.visit_rows(0..usize::MAX, |row| policies.extend([row.policy]));
    policies
}

#[test]
fn the_comparison_and_the_report_agree_with_deciding_on_every_request() {
    let mut kinds_seen = BTreeSet::new();
    for seed in 0..SITE_COUNT {
        let mut random = RandomSite::new(seed);
        let before = random.site.view();
        random.change();
        let after = random.site.view();
        let views = [before.as_ref(), after.as_ref()];

        // For each kind of change, these are the subjects' positions with their clients.
        let mut changed_pairs: BTreeMap<ChangeKind, Vec<(usize, Link)>> = BTreeMap::new();
        let subjects = Subject::all_in(&views);
        for (position, subject) in subjects.iter().enumerate() {
            for client in ReportedClient::all_in(&after) {
                let (kinds, policies) = examine_pair(views, *subject, client.link);
                let reported = reported_policies(&after, *subject, &client);
                assert_eq!(reported, policies, "seed {seed}: {} at {client:?}", subject.name());
                for kind in kinds {
                    changed_pairs.entry(kind).or_default().push((position, client.link));
                }
            }
        }
        kinds_seen.extend(changed_pairs.keys().copied());

        let changes = compare(&before, &after);
        for total in &changes.totals {
            let pairs = changed_pairs.remove(&total.kind).unwrap_or_default();
            assert_eq!(*total, total_of(total.kind, &pairs, &subjects), "seed {seed}");
            let groups = changes.groups.iter().filter(|group| group.kind == total.kind);
            let grouped: usize = groups.map(|group| group.subject_count * group.client_count).sum();
            assert_eq!(grouped, pairs.len(), "seed {seed}: {:?}", total.kind);
        }
    }
    assert_eq!(
        kinds_seen,
        ChangeKind::ALL.into(),
        "the sites must bring about every kind of change"
    );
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
