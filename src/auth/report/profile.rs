//! Everything that the access decision can see of one user or MAC device, in one snapshot.
//!
//! The decision cannot tell apart two subjects whose profiles are equal, so they form a class and
//! only one of them is decided on. Whatever steps 1 to 3 learn to read must be added here.

use std::sync::Arc;

use super::bit_set::BitSet;
use super::catalog::TypedName;
use super::rights;
use super::site::Site;
use super::subject::{Subject, SubjectKind};
use super::verdict;
use crate::auth::access::{self, Identity, ResolvedUser, SelectedPolicy, WindowsDomain};
use crate::auth::mac_bypass::{self, MacGrant};
use crate::model::{
    AccessRules, Account, AttributeOwner, Group, Id, Link, MacGroup, Realm, Reason, Timestamp,
};

/// A subject's records in one snapshot.
pub enum Records<'v> {
    /// The snapshot does not have this user.
    Missing,
    Account(&'v Arc<Account>),
    /// What a policy that admits every device would grant, which has the entry and its groups.
    MacDevice(MacGrant),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Profile {
    pub traits: Traits,
    /// The user's groups, without those that no decision looks at.
    pub groups: Vec<Id<Group>>,
    /// Those of `groups` that the user is in only for a time.
    temporary_groups: Vec<Id<Group>>,
    mac_groups: Vec<Id<MacGroup>>,
    /// A digest of the reply attributes and the rules that the subject and its groups have.
    pub rights_digest: u64,
    pub spellings: Vec<Spelling>,
}

/// What step 3 looks at, apart from the groups.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Traits {
    kind: Option<SubjectKind>,
    server: Option<Link>,
    /// Why even a policy that admits everyone would refuse the user, as it would a disabled one.
    refusal: Option<Reason>,
    has_password: bool,
    has_second_factor: bool,
    must_use_security_key: bool,
    is_imported: bool,
    is_listed_device: bool,
}

/// What steps 1 and 2 make of one way of writing the name.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Spelling {
    pub met_matches: BitSet,
    /// Where the name leads under each of the site's `name_rules`.
    pub readings: Vec<Reading>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Reading {
    /// The name leads to the subject, in this realm.
    Subject(Id<Realm>),
    /// The name leads to another user, who is in these groups.
    OtherUser(Vec<Id<Group>>),
    Nobody,
}

impl<'v> Records<'v> {
    pub fn find(site: &Site<'v>, subject: Subject<'_>) -> Self {
        let found = match subject {
            Subject::User(user) => site.view.account_by_id(user.id).map(Self::Account),
            Subject::MacDevice { address, .. } => {
                mac_bypass::look_up(site.view, address).map(Self::MacDevice)
            }
        };
        found.unwrap_or(Self::Missing)
    }
}

impl Profile {
    pub fn new(
        site: &Site<'_>,
        subject: Subject<'_>,
        records: &Records<'_>,
        names: &[TypedName],
        now: Timestamp,
    ) -> Self {
        let mut profile = Self {
            traits: Traits { kind: Some(subject.kind()), ..Traits::default() },
            groups: Vec::new(),
            temporary_groups: Vec::new(),
            mac_groups: Vec::new(),
            rights_digest: 0,
            spellings: Vec::new(),
        };
        match records {
            Records::Missing => {}
            Records::Account(account) => profile.describe_user(site, account, names, now),
            Records::MacDevice(grant) => profile.describe_mac_device(site, grant),
        }
        profile
    }

    fn describe_user(
        &mut self,
        site: &Site<'_>,
        account: &Arc<Account>,
        names: &[TypedName],
        now: Timestamp,
    ) {
        let user = &account.user;
        let for_everyone = SelectedPolicy::Builtin(Box::new(AccessRules::EVERYONE));
        let admission =
            verdict::check_access(site.view, &for_everyone, account, Id::default(), now);
        self.traits = Traits {
            server: user.remote_server().map(|server| server.link()),
            refusal: admission.err(),
            has_password: user.has_password(),
            has_second_factor: user.has_second_factor(),
            must_use_security_key: user.fido,
            is_imported: user.remote.as_ref().is_some_and(|remote| remote.imported),
            ..self.traits
        };

        let mut digests = vec![rights::reply_digest(&account.reply_attributes, None)];
        for group in account.groups.at(now) {
            if let Some(digest) = site.group_digests.get(group) {
                self.groups.push(*group);
                if !account.groups.permanent().contains(group) {
                    self.temporary_groups.push(*group);
                }
                digests.push(*digest);
            }
        }
        digests.retain(|digest| *digest != 0);
        self.rights_digest = rights::digest(digests);

        for name in names {
            let rules = site.name_rules.iter();
            let readings = rules.map(|rules| read(site, rules, &name.text, account, now)).collect();
            self.spellings.push(Spelling { met_matches: name.met_matches.clone(), readings });
        }
    }

    fn describe_mac_device(&mut self, site: &Site<'_>, grant: &MacGrant) {
        self.traits.is_listed_device = grant.device.is_some();
        self.mac_groups.clone_from(&grant.groups);
        let device = grant.device.iter().map(|device| AttributeOwner::MacDevice(device.id));
        let owners = device.chain(grant.groups.iter().copied().map(AttributeOwner::MacGroup));
        let digests: Vec<_> = owners.map(|owner| rights::owner_digest(site.view, owner)).collect();
        self.rights_digest = rights::digest(digests);
    }
}

/// Takes step 2 for a name, and says whether it leads to `account`.
fn read(
    site: &Site<'_>,
    rules: &AccessRules,
    name: &str,
    account: &Account,
    now: Timestamp,
) -> Reading {
    if let Ok(found) = ResolvedUser::by_policy(site.view, rules, name, WindowsDomain::Keep)
        && found.account.is_some_and(|found| found.user.id == account.user.id)
    {
        return Reading::Subject(found.realm);
    }
    match access::groups_of(site.view, rules, name, Identity::by_name(name), now) {
        Some(groups) => Reading::OtherUser(groups.to_vec()),
        None => Reading::Nobody,
    }
}
