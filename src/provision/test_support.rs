//! A new installation in memory, and an assertion, for the table-driven tests of rules.

use std::sync::LazyLock;
use std::time::Duration;

use super::system::setup::create_defaults;
use super::users::passwords::NewPassword;
use super::users::{ChangeWriter, UserChange};
use super::{ProvisionContext, SideEffects, WriteContext};
use crate::crypto::CacheLifetime;
use crate::crypto::PasswordCache;
use crate::model::{Group, Id, PasswordPolicy, PasswordStorage, Record, Timestamp, User};
use crate::store::tests::MemoryBackend;
use crate::store::{Transaction, ValidationError};

pub const NOW: Timestamp = Timestamp::from_seconds(1_800_000_000);
/// The password that [`TestInstallation::add_user`] sets.
pub const PASSWORD: &str = "first password";

static PASSWORD_CACHE: LazyLock<PasswordCache> =
    LazyLock::new(|| PasswordCache::new(CacheLifetime::renewed_on_use(Duration::ZERO)));

pub struct TestInstallation<'a> {
    pub transaction: &'a mut Transaction,
    pub side_effects: SideEffects,
}

/// Runs one row of a table on an installation of its own. The name is printed first, so that it
/// shows even if the row fails while it is being set up.
pub fn run_case(name: &str, test: impl FnOnce(&mut TestInstallation<'_>)) {
    println!("case: {name}");
    MemoryBackend::default().open_store().preview(|transaction| {
        create_defaults(transaction, "key").unwrap();
        let mut installation = TestInstallation { transaction, side_effects: Default::default() };
        // Reversible storage keeps Argon2 out of these tests.
        installation.edit(Id::FIRST, |policy: &mut PasswordPolicy| {
            policy.storage = PasswordStorage::Reversible;
        });
        test(&mut installation);
    });
}

pub fn provision_context() -> ProvisionContext<'static> {
    ProvisionContext {
        now: NOW,
        password_cache: Some(&PASSWORD_CACHE),
        keeps_previous_password: false,
    }
}

pub fn new_user(name: &str) -> User {
    let mut user = User::default();
    user.name = name.into();
    user
}

pub fn password_change(password: &str) -> UserChange {
    UserChange { password: Some(NewPassword::new(password)), ..UserChange::default() }
}

impl TestInstallation<'_> {
    /// Stores a record without applying any rule of `provision`.
    pub fn put<R: Record>(&mut self, record: R) -> Id<R> {
        let id = self.transaction.put(record).unwrap();
        self.transaction.refresh_views();
        id
    }

    pub fn get<R: Record>(&self, id: Id<R>) -> R {
        R::clone(self.transaction.get(id).unwrap())
    }

    pub fn edit<R: Record>(&mut self, id: Id<R>, edit: impl FnOnce(&mut R)) {
        let mut record = self.get(id);
        edit(&mut record);
        self.put(record);
    }

    pub fn write<T>(&mut self, change: impl FnOnce(&mut ChangeWriter<'_>) -> T) -> T {
        let result = change(&mut ChangeWriter {
            transaction: self.transaction,
            context: provision_context(),
            write_context: &WriteContext::default(),
            side_effects: &mut self.side_effects,
        });
        self.transaction.refresh_views();
        result
    }

    pub fn save_user(
        &mut self,
        user: User,
        change: &UserChange,
    ) -> Result<Id<User>, ValidationError> {
        self.write(|writer| writer.save_user(user, change))
    }

    pub fn add_user(&mut self, name: &str) -> Id<User> {
        self.save_user(new_user(name), &password_change(PASSWORD)).unwrap()
    }

    pub fn add_group(&mut self, name: &str) -> Id<Group> {
        self.put(Group { name: name.into(), ..Group::default() })
    }
}

/// The result that a row expects of a change.
#[derive(Clone, Copy, Debug)]
pub enum ExpectedResult {
    Accepted,
    /// The change is refused, and the error names this field.
    InvalidField(&'static str),
    /// The change is refused with a message that contains this text.
    Refused(&'static str),
    /// The caller lacks the right to make the change.
    Forbidden,
}

#[track_caller]
pub fn assert_result<T>(name: &str, result: Result<T, ValidationError>, expected: ExpectedResult) {
    let error = result.err();
    let is_expected = match (&error, expected) {
        (None, ExpectedResult::Accepted) => true,
        (Some(error), ExpectedResult::InvalidField(field)) => error.field == Some(field),
        (Some(error), ExpectedResult::Refused(text)) => error.message.contains(text),
        (Some(error), ExpectedResult::Forbidden) => error.is_forbidden,
        _ => false,
    };
    assert!(is_expected, "{name}: expected {expected:?}, but the error was {error:?}");
}
