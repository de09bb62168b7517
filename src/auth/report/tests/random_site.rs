//! Builds small random sites, and makes random changes to them.

use fastrand::Rng;

use super::{attribute_match, time_range};
use crate::auth::test_site::{TestSite, at};
use crate::crypto::Secret;
use crate::model::{
    AccessRules, AuthMethod, CodeDelivery, DeviceGroup, DisabledReason, Group, Id, MacAddress,
    MacDevice, MacGroup, MacMembership, Membership, MembershipExpiry, Policy, PolicyAttachment,
    RadiusClient, RadiusPolicy, RadiusServer, Realm, Record, RemoteIdentity, RemoteServer,
    RequestConditions, SecondFactorMode, TacacsClient, TacacsPolicy, TacacsRule, Timestamp, User,
    UsernameFormat,
};
use crate::store::{Transaction, ValidationError};

const UPSTREAM: RemoteServer = RemoteServer::Radius(Id::FIRST);
const GROUP_COUNT: u32 = 3;
const USER_NAMES: [&str; 4] = ["ann", "bob", "cy", "dee"];
const MAC_ADDRESSES: [&str; 2] = ["02:00:00:00:00:01", "02:00:00:00:00:02"];
/// Every time range starts and ends at one of these hours.
const HOURS: [&str; 4] = ["00:00", "08:00", "18:00", "24:00"];
const KINDS_OF_CHANGE: usize = 11;

type Written = Result<(), ValidationError>;

pub struct RandomSite {
    pub site: TestSite,
    rng: Rng,
}

impl RandomSite {
    pub fn new(seed: u64) -> Self {
        let site = TestSite::new();
        site.write(add_fixed_records);
        // The brute force does not try the other methods that the default policy has.
        site.edit_first(|policy: &mut RadiusPolicy| policy.methods = vec![AuthMethod::Pap]);
        let mut random = Self { site, rng: Rng::with_seed(seed) };
        for round in 0..6 * KINDS_OF_CHANGE {
            random.make_change(round % KINDS_OF_CHANGE);
        }
        random
    }

    pub fn change(&mut self) {
        for _ in 0..self.rng.usize(1..4) {
            let kind = self.rng.usize(..KINDS_OF_CHANGE);
            self.make_change(kind);
        }
    }

    /// Changes a user, a membership, or something else that TACACS+ logins depend on.
    pub fn change_for_tacacs(&mut self) {
        let kind = pick(&mut self.rng, [0, 4, 4, 4, 5, 5, 6, 7, 10]);
        self.make_change(kind);
    }

    fn make_change(&mut self, kind: usize) {
        let rng = &mut self.rng;
        self.site.write(|transaction| match kind {
            0 | 1 => replace_user(rng, transaction),
            2 | 3 => change_radius_policy(rng, transaction),
            4 => change_tacacs_policy(rng, transaction),
            5 => change_rule(rng, transaction),
            6 => change_time_range(rng, transaction),
            7 => change_device_group(rng, transaction),
            8 => change_group(rng, transaction),
            9 => replace_mac_device(rng, transaction),
            _ => change_membership(rng, transaction),
        });
    }
}

fn add_fixed_records(transaction: &mut Transaction) -> Written {
    let secret = || Secret::new("secret");
    transaction.put(RadiusServer { name: "upstream".into(), ..RadiusServer::default() })?;
    transaction.put(Realm { name: "corp".into(), server: Some(UPSTREAM), ..Realm::default() })?;
    transaction.put(MacGroup { name: "printers".into(), ..MacGroup::default() })?;
    transaction.put(DeviceGroup { name: "core".into(), ..DeviceGroup::default() })?;
    for number in 2..=GROUP_COUNT {
        transaction.put(Group { name: format!("group {number}"), ..Group::default() })?;
    }
    for number in 2..=3 {
        let name = format!("number {number}");
        let address = || format!("127.0.0.{number}").parse().unwrap();
        transaction.put(time_range(&name, "08:00", "18:00"))?;
        let radius = RadiusClient { address: address(), secret: secret(), ..Default::default() };
        transaction.put(RadiusClient { name: name.clone(), ..radius })?;
        let tacacs = TacacsClient { address: address(), secret: secret(), ..Default::default() };
        transaction.put(TacacsClient { name, ..tacacs })?;
    }
    Ok(())
}

fn pick<T>(rng: &mut Rng, choices: impl IntoIterator<Item = T>) -> T {
    let mut choices: Vec<_> = choices.into_iter().collect();
    choices.swap_remove(rng.usize(..choices.len()))
}

fn one_in(rng: &mut Rng, count: u32) -> bool {
    rng.u32(..count) == 0
}

/// Picks about half of the records with the ids from 1 to `count`.
fn some_ids<R>(rng: &mut Rng, count: u32) -> Vec<Id<R>> {
    (1..=count).map(Id::new).filter(|_id| rng.bool()).collect()
}

/// Returns the id of the record with this name, or else the id that makes a new one.
fn id_of<R: Record>(transaction: &Transaction, name: &str) -> Id<R> {
    transaction.table::<R>().find_by_key(name).map(|record| record.id()).unwrap_or_default()
}

/// Adds a user, changes one, or deletes one. A local and a remote user may have the same name.
fn replace_user(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let name = pick(rng, USER_NAMES);
    let mut user = User::clone(transaction.get(Id::new(2)).unwrap());
    user.state = Default::default();
    user.name = name.into();
    user.id = id_of(transaction, name);
    user.token = None;
    if one_in(rng, 3) {
        user.id = id_of(transaction, &UPSTREAM.entry_key(name));
        user.password = None;
        let mut remote = RemoteIdentity::new(UPSTREAM, name.into());
        remote.mapped_groups = some_ids(rng, GROUP_COUNT);
        user.remote = Some(Box::new(remote));
    }
    if !user.id.is_new() && one_in(rng, 4) {
        return transaction.delete(user.id);
    }
    user.code_delivery = rng.bool().then_some(CodeDelivery::Email);
    user.fido = one_in(rng, 8);
    user.disabled = one_in(rng, 8).then_some(DisabledReason::Manually);
    transaction.put(user).map(drop)
}

fn change_membership(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let users = transaction.table::<User>().iter().filter(|user| user.admin.is_none());
    let user = pick(rng, users.map(|user| user.id));
    let memberships = transaction.table::<Membership>().linking_to(user.link());
    for id in memberships.map(|membership| membership.id).collect::<Vec<_>>() {
        transaction.delete(id)?;
    }
    for group in some_ids(rng, GROUP_COUNT) {
        // A temporary membership has either ended, or outlasts every request that is tried.
        let end = pick(rng, [None, None, None, Some(at(0)), Some(at(30 * 86_400))]);
        let expiry = end.map(|end| MembershipExpiry::new(end, Timestamp::default()).unwrap());
        transaction.put(Membership { expiry, ..Membership::permanent(group, user) })?;
    }
    Ok(())
}

fn replace_mac_device(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let name = pick(rng, MAC_ADDRESSES);
    let existing: Id<MacDevice> = id_of(transaction, name);
    if !existing.is_new() {
        transaction.delete(existing)?;
    }
    if one_in(rng, 4) {
        return Ok(());
    }
    let address = MacAddress::parse(name.as_bytes()).unwrap();
    let device = transaction.put(MacDevice { name: name.into(), address, ..Default::default() })?;
    if rng.bool() {
        transaction.put(MacMembership { id: Id::default(), group: Id::FIRST, device })?;
    }
    Ok(())
}

fn change_group(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let group = Group::clone(transaction.get(Id::new(rng.u32(1..=GROUP_COUNT))).unwrap());
    transaction.put(Group { vlan: random_vlan(rng), ..group }).map(drop)
}

fn change_time_range(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let name = format!("number {}", rng.u32(2..=3));
    let start = rng.usize(..3);
    let mut range = time_range(&name, HOURS[start], HOURS[rng.usize(start + 1..4)]);
    range.id = id_of(transaction, &name);
    transaction.put(range).map(drop)
}

fn change_device_group(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let group = DeviceGroup {
        id: Id::FIRST,
        name: "core".into(),
        radius_clients: some_ids(rng, 3),
        tacacs_clients: some_ids(rng, 3),
    };
    transaction.put(group).map(drop)
}

fn change_radius_policy(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    use AuthMethod::{EapTls, MacBypass, Pap};
    let name = pick(rng, ["Default", "second", "third", "fourth"]);
    let methods = pick(rng, [vec![Pap], vec![Pap, EapTls], vec![Pap, MacBypass], vec![MacBypass]]);
    let mut matches = Vec::new();
    if one_in(rng, 3) {
        let mut wanted = attribute_match("NAS-Identifier", pick(rng, ["a", "b"]));
        wanted.substring = wanted.value == "a" && rng.bool();
        wanted.negate = one_in(rng, 3);
        matches.push(wanted);
    }
    if !methods.contains(&MacBypass) && one_in(rng, 5) {
        let mut wanted = attribute_match("User-Name", pick(rng, ["ann", "@corp"]));
        wanted.substring = true;
        wanted.negate = rng.bool();
        matches.push(wanted);
    }
    let policy = RadiusPolicy {
        id: id_of(transaction, name),
        name: name.into(),
        priority: rng.u32(1..10),
        access_rules: random_access_rules(rng),
        fall_through: !one_in(rng, 3),
        conditions: random_conditions(rng),
        matches,
        methods,
        all_mac_devices: rng.bool(),
        mac_groups: some_ids(rng, 1),
        unknown_mac_devices: one_in(rng, 3),
        vlan: random_vlan(rng),
        ..RadiusPolicy::default()
    };
    put_policy(rng, transaction, policy)
}

fn change_tacacs_policy(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let name = pick(rng, ["Default", "second", "third"]);
    let mut policy = TacacsPolicy {
        id: id_of(transaction, name),
        name: name.into(),
        priority: rng.u32(1..10),
        access_rules: random_access_rules(rng),
        conditions: random_conditions(rng),
        require_rule: rng.bool(),
        ..TacacsPolicy::default()
    };
    // These make it likely that a login looks ahead, and finds a policy that asks for more.
    if one_in(rng, 3) {
        policy.access_rules.second_factor = SecondFactorMode::NotAsked;
    }
    if one_in(rng, 3) {
        policy.conditions.time_ranges = some_ids(rng, 2);
    }
    put_policy(rng, transaction, policy)
}

/// Saves a policy, and attaches it to most of the clients.
fn put_policy<P: Policy>(rng: &mut Rng, transaction: &mut Transaction, policy: P) -> Written
where
    PolicyAttachment<P>: Record,
{
    let policy = transaction.put(policy)?;
    let attachments = transaction.table::<PolicyAttachment<P>>().linking_to(policy.link());
    for id in attachments.map(|attachment| attachment.id).collect::<Vec<_>>() {
        transaction.delete(id)?;
    }
    for client in (1..=3).map(Id::new) {
        if !one_in(rng, 4) {
            transaction.put(PolicyAttachment { id: Id::default(), policy, client })?;
        }
    }
    Ok(())
}

fn change_rule(rng: &mut Rng, transaction: &mut Transaction) -> Written {
    let name = pick(rng, ["first", "second", "third"]);
    let policy_count = transaction.table::<TacacsPolicy>().iter().count() as u32;
    let rule = TacacsRule {
        id: id_of(transaction, name),
        name: name.into(),
        groups: some_ids(rng, GROUP_COUNT),
        all_policies: rng.bool(),
        policies: some_ids(rng, policy_count),
        conditions: random_conditions(rng),
        privilege_level: pick(rng, [None, Some(1), Some(15)]),
        ..TacacsRule::default()
    };
    transaction.put(rule).map(drop)
}

fn random_access_rules(rng: &mut Rng) -> AccessRules {
    use SecondFactorMode::{NotAsked, Optional, Required};
    AccessRules {
        all_users: one_in(rng, 3),
        groups: some_ids(rng, GROUP_COUNT),
        second_factor: pick(rng, [Required, Optional, Optional, NotAsked]),
        default_realm: pick(rng, [Some(1), Some(1), Some(1), Some(2), None]).map(Id::new),
        realms: some_ids(rng, 2),
        name_form: pick(rng, [UsernameFormat::At, UsernameFormat::At, UsernameFormat::Backslash]),
    }
}

fn random_conditions(rng: &mut Rng) -> RequestConditions {
    let mut conditions = RequestConditions::default();
    if one_in(rng, 3) {
        conditions.time_ranges = some_ids(rng, 2);
    }
    if one_in(rng, 3) {
        conditions.source_addresses =
            vec![pick(rng, ["10.0.0.0/8", "10.1.0.0/16"]).parse().unwrap()];
    }
    if one_in(rng, 4) {
        conditions.device_groups = vec![Id::FIRST];
    }
    conditions
}

fn random_vlan(rng: &mut Rng) -> Option<String> {
    pick(rng, [None, Some("10".into()), Some("20".into())])
}
