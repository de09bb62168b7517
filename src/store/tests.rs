//! The store against a back end in memory that can be made to fail.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::backend::{EntryVisitor, StorageKey};
use super::*;
use crate::model::*;

#[derive(Clone, Default)]
pub struct MemoryBackend {
    entries: Arc<Mutex<BTreeMap<StorageKey, Vec<u8>>>>,
    pub failing: Arc<AtomicBool>,
}

impl MemoryBackend {
    pub fn open_store(&self) -> Store {
        Store::open(Box::new(self.clone()), MasterKey::parse(&"00".repeat(32)).unwrap()).unwrap()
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
        // The worst case: it is there, and we are told that it failed.
        match self.failing.load(Ordering::SeqCst) {
            true => Err(CommitError::Uncertain(io::ErrorKind::StorageFull.into())),
            false => Ok(()),
        }
    }
}

pub async fn write_and_sync<T>(
    store: &Store,
    edit: impl FnOnce(&mut Transaction) -> Result<T, ValidationError>,
) -> anyhow::Result<T> {
    let (value, ticket) = store.write(|transaction| anyhow::Ok(edit(transaction)?))?;
    store.wait_for_sync(ticket).await?;
    Ok(value)
}

fn user(name: &str) -> User {
    let mut user = User::default();
    user.name = name.into();
    user
}

fn joined(snapshot: &Snapshot) -> BTreeMap<String, (u32, Vec<u32>)> {
    let numbers = |groups: &[Id<Group>]| groups.iter().map(|id| id.number()).collect();
    let accounts = snapshot.non_admin_accounts();
    accounts.map(|a| (a.user.name.clone(), (a.user.id.number(), numbers(&a.groups)))).collect()
}

#[tokio::test]
async fn views_kept_up_by_random_writes_equal_views_built_afresh() {
    let disk = MemoryBackend::default();
    write_at_random(&[disk.open_store()], || disk.open_store(), 1).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_that_take_turns_at_random_writes_equal_one_that_joins_afresh() {
    let url = std::env::var("POSTERN_TEST_POSTGRES").expect("use tests/run");
    let name = format!("store{}", fastrand::u64(..));
    let mut psql = std::process::Command::new("psql");
    psql.args(["-Xq", &format!("{url}/postgres"), "-c", &format!("CREATE DATABASE {name}")]);
    assert!(psql.status().unwrap().success());
    let join = || {
        let (key, offline) = (MasterKey::parse(&"00".repeat(32)).unwrap(), Default::default());
        let settings = ClusterSettings {
            url: format!("{url}/{name}"),
            node_name: "node".into(),
            max_offline: offline,
        };
        let backend = PostgresBackend::connect(settings).unwrap();
        backend.migrate_schema(&key).unwrap();
        Store::join_cluster(backend, key).unwrap()
    };
    let nodes = [join(), join()];
    write_at_random(&nodes, join, 50).await;

    let id = write_and_sync(&nodes[0], |t| t.put(user("short-lived"))).await.unwrap();
    let state = nodes[0].view().get(id).unwrap().state.clone();
    write_and_sync(&nodes[1], |t| t.delete(id)).await.unwrap();
    nodes[0].catch_up_with_cluster().await;
    assert!(state.is_orphaned());
}

async fn write_at_random(stores: &[Store], open: impl Fn() -> Store, compare_every: usize) {
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(34), 0);
    write_and_sync(&stores[0], |t| t.put(PasswordPolicy::default())).await.unwrap();
    for round in 0..600 {
        let store = &stores[rng.usize(..stores.len())];
        store.wait_for_sync(store.committer.catch_up()).await.unwrap();
        let before = joined(&store.view());
        let result = write_and_sync(store, |t| {
            for _ in 0..rng.usize(1..4) {
                let name = format!("n{}", rng.u8(..40));
                let user_id = t.table::<User>().last_id.saturating_sub(rng.u32(..20));
                let group_id = t.table::<Group>().last_id.saturating_sub(rng.u32(..5));
                let (user_id, group) = (Id::<User>::new(user_id), Id::new(group_id));
                match rng.u8(..10) {
                    0..3 => drop(t.put(user(&name))?),
                    3 => drop(t.put(Group { name, ..Group::default() })?),
                    4..8 => drop(t.put(Membership { id: Id::default(), group, user: user_id })?),
                    8 => t.delete(user_id)?,
                    _ => t.delete(group)?,
                }
            }
            Ok(())
        });
        if result.await.is_err() {
            assert_eq!(joined(&store.view()), before, "a refused write left something behind");
            refused += 1;
        }
        if round % compare_every == 0 {
            assert_eq!(joined(&store.view()), joined(&open().view()));
        }
    }
    assert!((50..550).contains(&refused), "{refused}");
}

#[tokio::test]
async fn ids_are_not_reused_after_a_restart() {
    let disk = MemoryBackend::default();
    let store = disk.open_store();
    let first = write_and_sync(&store, |t| t.put(user("a"))).await.unwrap();
    write_and_sync(&store, |t| t.delete(first)).await.unwrap();
    assert!(write_and_sync(&disk.open_store(), |t| t.put(user("b"))).await.unwrap() > first);
}

#[tokio::test]
async fn a_failed_commit_is_refused_and_never_seen_and_service_returns() {
    let disk = MemoryBackend::default();
    let store = disk.open_store();
    let kept = write_and_sync(&store, |t| t.put(user("kept"))).await.unwrap();
    disk.failing.store(true, Ordering::SeqCst);
    assert!(write_and_sync(&store, |t| t.put(user("a")).and(t.delete(kept))).await.is_err());
    assert!(store.view().local_account_by_name("a").is_none());
    assert!(store.check_health().is_err());
    disk.failing.store(false, Ordering::SeqCst);
    while store.check_health().is_err() {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    write_and_sync(&store, |t| t.put(user("b"))).await.unwrap();
    assert_eq!(Vec::from_iter(joined(&disk.open_store().view()).into_keys()), ["b", "kept"]);
}

#[tokio::test]
async fn state_is_saved_under_the_record_that_has_it_and_never_after() {
    let disk = MemoryBackend::default();
    let store = disk.open_store();
    let first = write_and_sync(&store, |t| t.put(Token::default())).await.unwrap();
    let (token, second) = (store.view().get(first).unwrap().clone(), Id::<Token>::new(2));
    // As by a login that still sees the first id.
    let saved_under = async || {
        store.wait_for_sync(store.save_state(first.number(), &token.state)).await.unwrap();
        let was_stored = |id| disk.entries.lock().remove(&encoding::key(TokenState::KIND, id));
        [1, 2].map(|id| was_stored(id).is_some())
    };
    let renumber = |t: &mut Transaction| {
        t.delete(first).and_then(|()| t.put(Token { id: second, ..Token::clone(&token) }))
    };
    disk.failing.store(true, Ordering::SeqCst);
    assert!(write_and_sync(&store, renumber).await.is_err());
    disk.failing.store(false, Ordering::SeqCst);
    while store.check_health().is_err() {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    disk.entries.lock().clear();
    assert_eq!(saved_under().await, [true, false]);
    write_and_sync(&store, renumber).await.unwrap();
    assert_eq!(saved_under().await, [false, true]);
    let restored = Token { id: second, state: SharedState::default(), ..Token::clone(&token) };
    write_and_sync(&store, |t| t.put(restored)).await.unwrap();
    assert_eq!(saved_under().await, [false, false]);
}

#[test]
fn writes_that_wait_leave_threads_for_other_work() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.max_blocking_threads(WRITING_TASKS + 1).enable_time().build().unwrap();
    let store = Arc::new(MemoryBackend::default().open_store());
    let long_write = store.committer.head().lock();
    let other = runtime.block_on(async {
        for store in vec![store.clone(); 20] {
            tokio::spawn(async move { store.write_async(|_| Ok::<_, StoreUnavailable>(())).await });
        }
        tokio::task::yield_now().await;
        let other = tokio::task::spawn_blocking(|| ());
        tokio::time::timeout(std::time::Duration::from_secs(20), other).await
    });
    drop(long_write);
    assert!(other.is_ok());
}

#[tokio::test]
async fn the_smallest_matching_client_wins() {
    let store = MemoryBackend::default().open_store();
    let addresses = ["10.0.0.0/8", "10.0.0.0-10.0.1.5", "10.0.1.0/29", "10.0.1.2", "::/0"];
    for address in addresses {
        let (name, address) = (address.into(), address.parse().unwrap());
        write_and_sync(&store, |t| t.put(RadiusClient { name, address, ..Default::default() }))
            .await
            .unwrap();
    }
    let view = store.view();
    let find = |ip: &str| {
        view.radius_clients().find_by_address(ip.parse().unwrap()).map(|d| d.client.name.as_str())
    };
    assert_eq!(find("10.9.9.9"), Some("10.0.0.0/8"));
    assert_eq!(find("10.0.0.9"), Some("10.0.0.0-10.0.1.5"));
    assert_eq!(find("10.0.1.5"), Some("10.0.1.0/29"), "although the range ends in a /31");
    assert_eq!(find("::ffff:10.0.1.2"), Some("10.0.1.2"));
    assert_eq!(find("192.0.2.1"), None, "an IPv6 client holds no IPv4 address");
}
