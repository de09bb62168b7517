//! Tests of the whole store, mostly on a backend in memory that can be made to fail. Other modules'
//! tests use that backend too.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;

use super::backend::{EntryVisitor, StorageKey};
use super::*;
use crate::model::{Group, Id, Membership, PasswordPolicy, RadiusClient, Token, TokenState, User};

/// A backend whose clones share their entries, so that opening a second store simulates a restart.
#[derive(Clone, Default)]
pub struct MemoryBackend {
    entries: Arc<Mutex<BTreeMap<StorageKey, Vec<u8>>>>,
    /// While this is set, every commit reports a failure.
    pub failing: Arc<AtomicBool>,
}

impl MemoryBackend {
    pub fn open_store(&self) -> Store {
        Store::open(Box::new(self.clone()), master_key()).unwrap()
    }

    fn start_failing(&self) {
        self.failing.store(true, Ordering::SeqCst);
    }

    /// Lets commits succeed again, and waits until `store` has noticed.
    async fn recover(&self, store: &Store) {
        self.failing.store(false, Ordering::SeqCst);
        while store.check_health().is_err() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}

impl Backend for MemoryBackend {
    fn load(&mut self, visit: &mut EntryVisitor<'_>) -> Result<(), StoreOpenError> {
        self.entries.lock().iter().try_for_each(|(key, value)| visit(*key, value))
    }

    fn commit(&mut self, batch: WriteBatch) -> Result<(), CommitError> {
        let mut entries = self.entries.lock();
        for (key, value) in batch {
            match value {
                Some(value) => entries.insert(key, value),
                None => entries.remove(&key),
            };
        }
        // This is the worst kind of failure: the batch is stored, and the store is told otherwise.
        if self.failing.load(Ordering::SeqCst) {
            return Err(CommitError::Uncertain(io::ErrorKind::StorageFull.into()));
        }
        Ok(())
    }
}

pub async fn write_and_sync<T>(
    store: &Store,
    edit: impl FnOnce(&mut Transaction) -> Result<T, ValidationError>,
) -> anyhow::Result<T> {
    let (output, ticket) = store.write(|transaction| anyhow::Ok(edit(transaction)?))?;
    store.wait_for_sync(ticket).await?;
    Ok(output)
}

async fn put<R: crate::model::Record>(store: &Store, record: R) -> Id<R> {
    write_and_sync(store, |transaction| transaction.put(record)).await.unwrap()
}

fn master_key() -> MasterKey {
    MasterKey::parse(&"00".repeat(32)).unwrap()
}

fn user(name: &str) -> User {
    let mut user = User::default();
    user.name = name.into();
    user
}

#[derive(Debug, PartialEq)]
struct AccountSummary {
    id: u32,
    groups: Vec<u32>,
}

/// Returns what the store's views say about each account, by name.
fn accounts(store: &Store) -> BTreeMap<String, AccountSummary> {
    let mut summaries = BTreeMap::new();
    for account in store.view().non_admin_accounts() {
        let id = account.user.id.number();
        let groups =
            account.groups.at(Default::default()).iter().map(|group| group.number()).collect();
        summaries.insert(account.user.name.clone(), AccountSummary { id, groups });
    }
    summaries
}

#[tokio::test]
async fn views_kept_up_by_random_writes_equal_views_built_afresh() {
    let backend = MemoryBackend::default();
    write_at_random(&[backend.open_store()], || backend.open_store(), 1).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_that_take_turns_at_random_writes_equal_one_that_joins_afresh() {
    let url = create_database();
    let nodes = [join_cluster(&url), join_cluster(&url)];
    write_at_random(&nodes, || join_cluster(&url), 50).await;

    // A deletion on one node orphans the live state on the other.
    let id = put(&nodes[0], user("short-lived")).await;
    let state = nodes[0].view().get(id).unwrap().state.clone();
    write_and_sync(&nodes[1], |transaction| transaction.delete(id)).await.unwrap();
    nodes[0].catch_up_with_cluster().await;
    assert!(state.is_orphaned());
}

/// Creates an empty PostgreSQL database, and returns its URL.
fn create_database() -> String {
    let server = std::env::var("POSTERN_TEST_POSTGRES").expect("use tests/run");
    let name = format!("store{}", fastrand::u64(..));
    let mut psql = std::process::Command::new("psql");
    psql.args(["-Xq", &format!("{server}/postgres"), "-c", &format!("CREATE DATABASE {name}")]);
    assert!(psql.status().unwrap().success());
    format!("{server}/{name}")
}

fn join_cluster(url: &str) -> Store {
    let settings =
        ClusterSettings { url: url.into(), node_name: "node".into(), max_offline: Duration::ZERO };
    let backend = PostgresBackend::connect(settings).unwrap();
    backend.migrate_schema(&master_key()).unwrap();
    Store::join_cluster(backend, master_key()).unwrap()
}

/// Makes random writes on `stores`, and every `compare_every` rounds compares the accounts with
/// those of a store that is opened afresh.
async fn write_at_random(stores: &[Store], open_afresh: impl Fn() -> Store, compare_every: usize) {
    let mut rng = Rng::with_seed(34);
    let mut refused_writes = 0;
    put(&stores[0], PasswordPolicy::default()).await;
    for round in 0..600 {
        let store = &stores[rng.usize(..stores.len())];
        store.wait_for_sync(store.committer.request_catch_up()).await.unwrap();
        let before = accounts(store);
        let write = write_and_sync(store, |transaction| {
            for _ in 0..rng.usize(1..4) {
                make_random_change(transaction, &mut rng)?;
            }
            Ok(())
        });
        if write.await.is_err() {
            assert_eq!(accounts(store), before, "a refused write left something behind");
            refused_writes += 1;
        }
        if round % compare_every == 0 {
            assert_eq!(accounts(store), accounts(&open_afresh()));
        }
    }
    assert!((50..550).contains(&refused_writes), "{refused_writes} writes were refused");
}

/// Adds or deletes a user, a group or a membership. Names repeat and ids may be gone, so many of
/// these changes are refused.
fn make_random_change(transaction: &mut Transaction, rng: &mut Rng) -> Result<(), ValidationError> {
    let name = format!("n{}", rng.u8(..40));
    let last_user = transaction.table::<User>().last_id;
    let last_group = transaction.table::<Group>().last_id;
    let user_id = Id::<User>::new(last_user.saturating_sub(rng.u32(..20)));
    let group_id = Id::<Group>::new(last_group.saturating_sub(rng.u32(..5)));
    match rng.u8(..10) {
        0..3 => {
            transaction.put(user(&name))?;
        }
        3 => {
            transaction.put(Group { name, ..Group::default() })?;
        }
        4..8 => {
            transaction.put(Membership::permanent(group_id, user_id))?;
        }
        8 => transaction.delete(user_id)?,
        _ => transaction.delete(group_id)?,
    }
    Ok(())
}

#[tokio::test]
async fn ids_are_not_reused_after_a_restart() {
    let backend = MemoryBackend::default();
    let store = backend.open_store();
    let first = put(&store, user("a")).await;
    write_and_sync(&store, |transaction| transaction.delete(first)).await.unwrap();
    let second = put(&backend.open_store(), user("b")).await;
    assert!(second > first);
}

#[tokio::test]
async fn a_failed_commit_is_refused_and_never_seen_and_service_returns() {
    let backend = MemoryBackend::default();
    let store = backend.open_store();
    let kept = put(&store, user("kept")).await;

    backend.start_failing();
    let write = write_and_sync(&store, |transaction| {
        transaction.put(user("a"))?;
        transaction.delete(kept)
    });
    assert!(write.await.is_err());
    assert!(store.view().local_account_by_name("a").is_none());
    assert!(store.check_health().is_err());

    backend.recover(&store).await;
    put(&store, user("b")).await;
    let names_after_restart = Vec::from_iter(accounts(&backend.open_store()).into_keys());
    assert_eq!(names_after_restart, ["b", "kept"]);
}

#[tokio::test]
async fn state_is_saved_under_the_record_that_has_it_and_never_after() {
    let backend = MemoryBackend::default();
    let store = backend.open_store();
    let first_id = put(&store, Token::default()).await;
    let second_id = Id::<Token>::new(2);
    let token = store.view().get(first_id).unwrap().clone();
    // Saves the state as a login that still sees the first id would, and returns the ids that it
    // was stored under.
    let save_state = async || {
        store.wait_for_sync(store.save_state(first_id.number(), &token.state)).await.unwrap();
        let mut entries = backend.entries.lock();
        let mut ids = vec![1, 2];
        ids.retain(|id| entries.remove(&encoding::key(TokenState::KIND, *id)).is_some());
        ids
    };
    let move_to_second_id = |transaction: &mut Transaction| {
        transaction.delete(first_id)?;
        transaction.put(Token { id: second_id, ..Token::clone(&token) })
    };

    backend.start_failing();
    assert!(write_and_sync(&store, move_to_second_id).await.is_err());
    backend.recover(&store).await;
    backend.entries.lock().clear();
    assert_eq!(save_state().await, [1], "the move failed");

    write_and_sync(&store, move_to_second_id).await.unwrap();
    assert_eq!(save_state().await, [2], "the move succeeded");

    put(&store, Token { id: second_id, state: SharedState::default(), ..Token::clone(&token) })
        .await;
    assert!(save_state().await.is_empty(), "the token was restored with other state");
}

#[test]
fn writes_that_wait_leave_threads_for_other_work() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(MAX_ASYNC_WRITES + 1)
        .enable_time()
        .build()
        .unwrap();
    let store = Arc::new(MemoryBackend::default().open_store());
    let long_write = store.committer.lock_head();
    let other_work = runtime.block_on(async {
        for _ in 0..20 {
            let store = store.clone();
            tokio::spawn(async move { store.write_async(|_| Ok::<_, StoreUnavailable>(())).await });
        }
        tokio::task::yield_now().await;
        tokio::time::timeout(Duration::from_secs(20), tokio::task::spawn_blocking(|| ())).await
    });
    drop(long_write);
    assert!(other_work.is_ok());
}

/// Adds a user, and fails if that gives another id than it did in the dry run.
fn add_alice(transaction: &mut Transaction, pass: WritePass<'_, u32>) -> anyhow::Result<u32> {
    let id = transaction.put(user("alice"))?.number();
    if let WritePass::Commit { dry_run_output } = pass {
        anyhow::ensure!(id == *dry_run_output, "the id changed");
    }
    Ok(id)
}

#[tokio::test]
async fn a_prepared_write_changes_nothing_until_it_is_committed() {
    let store = Arc::new(MemoryBackend::default().open_store());
    let prepared = store.prepare_write(add_alice).unwrap();
    assert_eq!(*prepared.dry_run_output(), 1);
    assert!(accounts(&store).is_empty());

    assert_eq!(prepared.commit_async(&store).await.unwrap(), 1);
    assert!(accounts(&store).contains_key("alice"));
    assert!(store.prepare_write(add_alice).is_err(), "the dry run finds that the name is taken");
}

#[tokio::test]
async fn a_prepared_write_holds_no_lock_and_sees_the_writes_since_its_dry_run() {
    let store = MemoryBackend::default().open_store();
    let prepared = store.prepare_write(add_alice).unwrap();
    put(&store, user("bob")).await;

    let error = prepared.commit(&store).err().unwrap();
    assert_eq!(error.to_string(), "the id changed");
    assert!(!accounts(&store).contains_key("alice"));
}

#[tokio::test]
async fn the_smallest_matching_client_wins() {
    let store = MemoryBackend::default().open_store();
    for range in ["10.0.0.0/8", "10.0.0.0-10.0.1.5", "10.0.1.0/29", "10.0.1.2", "::/0"] {
        let address = range.parse().unwrap();
        put(&store, RadiusClient { name: range.into(), address, ..Default::default() }).await;
    }
    let snapshot = store.view();
    let find = |address: &str| {
        let resolved = snapshot.radius_clients().find_by_address(address.parse().unwrap())?;
        Some(resolved.client.name.as_str())
    };
    assert_eq!(find("10.9.9.9"), Some("10.0.0.0/8"));
    assert_eq!(find("10.0.0.9"), Some("10.0.0.0-10.0.1.5"));
    assert_eq!(find("10.0.1.5"), Some("10.0.1.0/29"), "although the range ends in a /31");
    assert_eq!(find("::ffff:10.0.1.2"), Some("10.0.1.2"));
    assert_eq!(find("192.0.2.1"), None, "an IPv6 client holds no IPv4 address");
}
