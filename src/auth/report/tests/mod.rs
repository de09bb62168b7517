//! Tests of the comparison of two snapshots, for the cases that random sites do not reach.

mod brute_force;
mod random_site;
mod second_factor;

use std::ops::ControlFlow;

use super::ChangeKind::{AccessGained, AccessLost, AccessNarrowed, AccessWidened, RightsChanged};
use super::*;
use crate::auth::test_site::{TestSite, at};
use crate::model::{
    AttributeMatch, AuthMethod, Group, Id, MacAddress, MacDevice, Membership, PolicyAttachment,
    RadiusClient, RadiusPolicy, TimeRange, User, Weekday, WeeklyPeriod,
};
use crate::provision::policies::attributes::compile_match;
use crate::store::Snapshot;
use crate::wire::radius::dictionary::Dictionary;

fn compare(before: &Snapshot, after: &Snapshot) -> AccessChanges {
    AccessChanges::between(before, after, at(0), |_| ControlFlow::Continue(())).unwrap()
}

fn rows_of(view: &Snapshot, subject: Subject<'_>, clients: &[ReportedClient]) -> Vec<AccessRow> {
    let report =
        AccessReport { view, now: at(0), subjects: vec![subject], clients: clients.into() };
    let mut rows = Vec::new();
    report.visit_rows(0..usize::MAX, |row| rows.push(row));
    rows
}

fn changes_of(site: &TestSite, change: impl FnOnce()) -> AccessChanges {
    let before = site.view();
    change();
    compare(&before, &site.view())
}

fn kinds_of_change(site: &TestSite, change: impl FnOnce()) -> Vec<ChangeKind> {
    let totals = changes_of(site, change).totals.into_iter();
    totals.filter(|total| total.pairs > 0).map(|total| total.kind).collect()
}

fn time_range(name: &str, start: &str, end: &str) -> TimeRange {
    let days = Weekday::NAMES.iter().map(|(_, day)| *day).collect();
    let period = WeeklyPeriod { days, start: start.parse().unwrap(), end: end.parse().unwrap() };
    TimeRange { name: name.into(), periods: vec![period], ..TimeRange::default() }
}

fn compiled(mut wanted: AttributeMatch) -> AttributeMatch {
    thread_local! {
        static DICTIONARY: Dictionary = Dictionary::default();
    }
    DICTIONARY.with(|dictionary| compile_match(dictionary, &mut wanted).unwrap());
    wanted
}

fn attribute_match(attribute: &str, value: &str) -> AttributeMatch {
    compiled(AttributeMatch {
        attribute: attribute.into(),
        value: value.into(),
        ..Default::default()
    })
}

fn edit_policy(site: &TestSite, edit: impl FnOnce(&mut RadiusPolicy)) {
    site.edit_first(edit);
}

/// Returns a site whose RADIUS policy applies only during the first time range.
fn site_with_office_hours() -> TestSite {
    let site = TestSite::new();
    let time_zone = "Europe/Berlin".parse().unwrap();
    let range = site.put(TimeRange { time_zone, ..time_range("office", "08:00", "18:00") });
    edit_policy(&site, |policy| policy.conditions.time_ranges = vec![range]);
    site
}

#[test]
fn one_more_minute_widens_access() {
    let site = site_with_office_hours();
    let end = "18:01".parse().unwrap();
    let change = || site.edit_first(|range: &mut TimeRange| range.periods[0].end = end);
    assert_eq!(kinds_of_change(&site, change), [AccessWidened]);
}

#[test]
fn a_time_zone_that_differs_only_in_summer_is_a_change() {
    let site = site_with_office_hours();
    let zone = "Africa/Lagos".parse().unwrap();
    let change = || site.edit_first(|range: &mut TimeRange| range.time_zone = zone);
    assert_eq!(kinds_of_change(&site, change), [AccessWidened, AccessNarrowed]);
}

#[test]
fn the_same_addresses_written_another_way_are_no_change() {
    let site = TestSite::new();
    let set_sources = |texts: &[&str]| {
        let sources = texts.iter().map(|text| text.parse().unwrap()).collect();
        edit_policy(&site, |policy| policy.conditions.source_addresses = sources);
    };
    set_sources(&["10.0.0.0/24"]);
    assert_eq!(
        kinds_of_change(&site, || set_sources(&["10.0.0.0/25", "10.0.0.128-10.0.0.255"])),
        []
    );
    assert_eq!(kinds_of_change(&site, || set_sources(&["10.0.0.0-10.0.1.0"])), [AccessWidened]);
    assert_eq!(kinds_of_change(&site, || set_sources(&[])), [AccessWidened]);
}

#[test]
fn a_changed_regular_expression_may_widen_or_narrow() {
    let site = TestSite::new();
    let set_pattern = |pattern: &str| {
        let wanted = compiled(AttributeMatch { regex: true, ..attribute_match("SSID", pattern) });
        edit_policy(&site, |policy| policy.matches = vec![wanted]);
    };
    set_pattern("corp");
    let kinds = kinds_of_change(&site, || set_pattern("corp|guest"));
    assert_eq!(kinds, [AccessWidened, AccessNarrowed]);
}

#[test]
fn a_policy_that_needs_two_values_of_an_attribute_still_gives_access() {
    let site = TestSite::new();
    let matches = vec![attribute_match("Filter-Id", "a"), attribute_match("Filter-Id", "b")];
    let change = || edit_policy(&site, |policy| policy.matches = matches);
    assert_eq!(kinds_of_change(&site, change), [AccessNarrowed]);
}

#[test]
fn a_policy_that_two_earlier_ones_shadow_together_changes_nothing() {
    let site = site_with_office_hours();
    let time_zone = "Europe/Berlin".parse().unwrap();
    let night = site.put(TimeRange { time_zone, ..time_range("night", "18:00", "08:00") });
    let add_policy = |policy: RadiusPolicy| {
        let policy = site.put(policy);
        site.put(PolicyAttachment { id: Id::default(), policy, client: Id::FIRST });
    };
    let mut at_night = RadiusPolicy { name: "night".into(), ..RadiusPolicy::default() };
    at_night.conditions.time_ranges = vec![night];
    add_policy(at_night);

    let vlan = Some("10".into());
    let last = RadiusPolicy { name: "last".into(), priority: 5000, vlan, ..Default::default() };
    assert_eq!(kinds_of_change(&site, || add_policy(last)), []);
}

#[test]
fn a_vendors_entry_stands_for_the_addresses_that_have_none_of_their_own() {
    let site = TestSite::new();
    edit_policy(&site, |policy| policy.methods = vec![AuthMethod::MacBypass]);
    let add_device = |text: &str| {
        let address = MacAddress::parse_pattern(text.as_bytes()).unwrap();
        site.put(MacDevice { name: text.into(), address, ..MacDevice::default() });
    };
    add_device("00:00:00:00:00:00");
    let changes = changes_of(&site, || add_device("00:00:00"));
    let [group] = changes.groups.as_slice() else { panic!("{changes:?}") };
    assert_eq!(group.kind, AccessGained);
    assert_eq!(group.subjects, ["00:00:00:xx:xx:xx"]);
}

#[test]
fn a_deleted_client_is_lost_to_everyone() {
    let site = TestSite::new();
    let delete = || site.write(|transaction| transaction.delete(Id::<RadiusClient>::FIRST));
    let changes = changes_of(&site, delete);
    let [group] = changes.groups.as_slice() else { panic!("{changes:?}") };
    assert_eq!(group.kind, AccessLost);
    assert_eq!(group.subjects, ["plain", "both"]);
    assert_eq!(group.clients[0].name, "nas");
}

#[tokio::test]
async fn a_user_who_is_locked_for_a_while_still_counts() {
    let site = TestSite::new();
    for _ in 0..20 {
        site.log_in("plain", "wrong", 0).await;
    }
    let change = || edit_policy(&site, |policy| policy.vlan = Some("10".into()));
    assert_eq!(changes_of(&site, change).groups[0].subjects, ["plain", "both"]);
}

#[test]
fn users_who_share_findings_still_get_their_own_attributes() {
    let site = TestSite::new();
    site.edit_user("both", |user| user.token = None);
    let with_vlan =
        Group { name: "with a VLAN".into(), vlan: Some("5".into()), ..Group::default() };
    site.put(Membership::permanent(site.put(with_vlan), site.user_id("plain")));

    let changes = changes_of(&site, || edit_policy(&site, |policy| policy.vlan = Some("7".into())));

    let [group] = changes.groups.as_slice() else { panic!("{changes:?}") };
    assert_eq!(group.subjects, ["both"]);
}

fn site_with_many_users() -> TestSite {
    let site = TestSite::new();
    let model = User::clone(site.view().get(site.user_id("plain")).unwrap());
    site.write(|transaction| {
        for number in 0..198 {
            let mut user = model.clone();
            user.id = Id::default();
            user.name = format!("user{number}");
            transaction.put(user)?;
        }
        Ok(())
    });
    site
}

#[test]
fn a_group_counts_all_of_its_users_and_names_the_first() {
    let site = site_with_many_users();
    let changes = changes_of(&site, || edit_policy(&site, |policy| policy.vlan = Some("7".into())));
    let group = &changes.groups[0];
    assert_eq!(group.kind, RightsChanged);
    assert_eq!(group.subject_count, 200);
    assert_eq!(group.subjects.len(), 20);
    assert!(group.rights_added.contains(&"Tunnel-Private-Group-Id=7".to_string()));
}

#[test]
fn progress_runs_up_to_the_total_unless_it_cancels() {
    let view = site_with_many_users().view();
    let mut last = ComparisonProgress::default();
    let watch = |progress| {
        last = progress;
        ControlFlow::Continue(())
    };
    assert!(AccessChanges::between(&view, &view, at(0), watch).unwrap().is_empty());
    // The unlisted MAC devices count as one more.
    assert_eq!(last, ComparisonProgress { done: 201, total: 201 });

    let cancel = |progress: ComparisonProgress| match progress.done {
        0 => ControlFlow::Continue(()),
        _ => ControlFlow::Break(()),
    };
    assert_eq!(
        AccessChanges::between(&view, &view, at(0), cancel).err(),
        Some(ComparisonCancelled)
    );
}
