//! A small installation in memory, for unit tests of the decision and of the frontends.

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::audit::{Audit, LogRetention};
use crate::crypto::Secret;
use crate::model::{
    AuthMethod, Group, Id, Membership, PolicyAttachment, RadiusClient, RadiusPolicy, Record,
    TacacsClient, TacacsPolicy, Token, User,
};
use crate::provision::system::setup::create_defaults;
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::tests::MemoryBackend;
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::radius::{Packet, types};

/// The simulated clock starts here, in Unix seconds.
pub const START: u64 = 1_900_000_000;
pub const PASSWORD: &str = "password";
pub const API_KEY: &str = "key";

/// Returns the time that is `seconds` after [`START`].
pub fn at(seconds: u64) -> Timestamp {
    Timestamp::from_seconds(START + seconds)
}

/// An installation with the default records, and these:
///
/// - the user `plain`, who has a password, and the user `both`, who has a token too;
/// - the group `staff`, which has no members;
/// - a RADIUS client and a TACACS+ client on loopback, each under its protocol's default policy.
pub struct TestSite {
    pub auth: Arc<Auth>,
    pub store: Arc<Store>,
    pub disk: MemoryBackend,
    token: Token,
}

impl TestSite {
    pub const STAFF: Id<Group> = Id::FIRST;

    pub fn new() -> Self {
        let disk = MemoryBackend::default();
        let store = Arc::new(disk.open_store());
        let logs = tempfile::tempdir().unwrap();
        let retention = LogRetention { max_file_bytes: 1 << 20, max_files: 2 };
        let audit = Arc::new(Audit::open(logs.path(), retention).unwrap());
        let outbound = Arc::new(OutboundClients::new(store.clone(), audit.clone()));
        let password_cache = CacheLifetime::renewed_on_use(Duration::MAX);
        let settings = AuthSettings { password_cache, reject_delay: Duration::ZERO };
        let auth = Arc::new(Auth::new(store.clone(), outbound, audit, settings));
        let token =
            Token { serial: "T".into(), digits: 8, seed: Secret::new([7; 20]), ..Token::default() };
        let site = Self { auth, store, disk, token };
        site.write(|transaction| {
            create_defaults(transaction, API_KEY)?;
            transaction.put(site.token.clone())?;
            transaction.put(Group { name: "staff".into(), ..Group::default() })?;
            add_clients(transaction)?;
            site.add_user(transaction, "plain", None)?;
            site.add_user(transaction, "both", Some("T"))
        });
        site
    }

    /// Makes a change, and waits until readers see it.
    pub fn write<T>(&self, edit: impl FnOnce(&mut Transaction) -> Result<T, ValidationError>) -> T {
        let (output, ticket) =
            self.store.write(|transaction| anyhow::Ok(edit(transaction)?)).unwrap();
        futures_executor::block_on(self.store.wait_for_sync(ticket)).unwrap();
        output
    }

    pub fn put<R: Record>(&self, record: R) -> Id<R> {
        self.write(|transaction| transaction.put(record))
    }

    /// Changes the first record of a kind: the default policy, a setting, or the only client.
    pub fn edit_first<R: Record>(&self, edit: impl FnOnce(&mut R)) {
        self.edit(Id::FIRST, edit);
    }

    pub fn edit<R: Record>(&self, id: Id<R>, edit: impl FnOnce(&mut R)) {
        let mut record = R::clone(self.view().get(id).unwrap());
        edit(&mut record);
        self.put(record);
    }

    pub fn edit_user(&self, name: &str, edit: impl FnOnce(&mut User)) {
        self.edit(self.user_id(name), edit);
    }

    pub fn join_staff(&self, name: &str) {
        self.put(Membership::permanent(Self::STAFF, self.user_id(name)));
    }

    pub fn user_id(&self, name: &str) -> Id<User> {
        self.view().local_account_by_name(name).unwrap().user.id
    }

    pub fn view(&self) -> Arc<Snapshot> {
        self.store.snapshot()
    }

    /// Returns the OTP that the token of `both` shows at this many seconds after [`START`].
    pub fn otp(&self, seconds: u64) -> String {
        self.token.code_at_step((START + seconds) / 30)
    }

    /// Logs in by RADIUS with PAP, at this many seconds after [`START`].
    pub async fn log_in(&self, name: &str, typed: &str, seconds: u64) -> Decision {
        let request = radius_login(name, Credentials::Password(typed.into()), seconds);
        self.auth.login(&request).await.decision
    }

    fn add_user(
        &self,
        transaction: &mut Transaction,
        name: &str,
        token_serial: Option<&str>,
    ) -> Result<Id<User>, ValidationError> {
        let mut user = User::default();
        user.name = name.into();
        let change = UserChange {
            password: Some(NewPassword::new(PASSWORD)),
            token_serial: token_serial.map(String::from),
            ..UserChange::default()
        };
        let mut writer = ChangeWriter {
            transaction,
            context: self.auth.provision_context(at(0)),
            write_context: &Default::default(),
            side_effects: &mut Default::default(),
        };
        writer.save_user(user, &change)
    }
}

fn add_clients(transaction: &mut Transaction) -> Result<(), ValidationError> {
    let radius = transaction.put(RadiusClient {
        name: "nas".into(),
        address: "127.0.0.1".parse().unwrap(),
        secret: Secret::new("secret"),
        ..RadiusClient::default()
    })?;
    transaction.put(PolicyAttachment::<RadiusPolicy> {
        id: Id::default(),
        policy: Id::FIRST,
        client: radius,
    })?;
    let tacacs = transaction.put(TacacsClient {
        name: "switch".into(),
        address: "127.0.0.1".parse().unwrap(),
        secret: Secret::new("secret"),
        ..TacacsClient::default()
    })?;
    transaction.put(PolicyAttachment::<TacacsPolicy> {
        id: Id::default(),
        policy: Id::FIRST,
        client: tacacs,
    })?;
    Ok(())
}

/// Describes an Access-Request from the site's RADIUS client that has only this NAS-Identifier.
pub fn radius_context(
    method: AuthMethod,
    nas_identifier: &str,
    seconds: u64,
) -> RequestContext<'static> {
    let attribute_length = 2 + nas_identifier.len() as u8;
    let mut packet = vec![1, 0, 0, 20 + attribute_length];
    packet.extend([0; 16]);
    packet.extend([types::NAS_IDENTIFIER, attribute_length]);
    packet.extend(nas_identifier.as_bytes());
    Packet::parse(&packet).unwrap();
    let requester = Requester::Radius(RadiusRequest {
        client: Id::FIRST,
        attributes: RadiusAttributes::Copied(packet.into()),
        challenged_under: None,
    });
    RequestContext { time: at(seconds), requester, source: "".into(), method }
}

/// Describes a request by PAP from `requester`, at [`START`].
pub fn context_of(requester: Requester<'static>) -> RequestContext<'static> {
    RequestContext { time: at(0), requester, source: "".into(), method: AuthMethod::Pap }
}

pub fn radius_login<'a>(
    name: &'a str,
    credentials: Credentials<'a>,
    seconds: u64,
) -> LoginRequest<'a> {
    LoginRequest {
        context: radius_context(AuthMethod::Pap, "vpn", seconds),
        username: name.into(),
        credentials,
        channel: Channel::Interactive,
    }
}
