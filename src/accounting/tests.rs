//! Reading accounting packets, and applying them to sessions and usage totals.

use std::net::IpAddr;

use super::radius_record::AcctStatusType;
use super::session_updates::{RecordSource, apply_records};
use super::{RadiusAccountingRecord, session_expiry};
use crate::crypto::Secret;
use crate::model::*;
use crate::provision::test_support::{NOW, TestInstallation, run_case};
use crate::wire::radius::{Packet, PacketBuilder, PacketCode, SharedSecret, types};

const START: u32 = AcctStatusType::START_VALUE;
const INTERIM: u32 = AcctStatusType::INTERIM_VALUE;
const STOP: u32 = AcctStatusType::STOP_VALUE;
const ON: u32 = AcctStatusType::ON_VALUE;

/// An Accounting-Request under construction.
#[derive(Clone, Default)]
struct TestPacket {
    attributes: Vec<(u8, Vec<u8>)>,
    /// The time of arrival, in seconds after `NOW`.
    arrival: u64,
}

impl TestPacket {
    fn with(mut self, attribute_type: u8, value: impl AsRef<[u8]>) -> Self {
        self.attributes.push((attribute_type, value.as_ref().to_vec()));
        self
    }

    fn with_integer(self, attribute_type: u8, value: u32) -> Self {
        self.with(attribute_type, value.to_be_bytes())
    }

    fn at(self, arrival: u64) -> Self {
        Self { arrival, ..self }
    }

    fn read(&self) -> Option<RadiusAccountingRecord> {
        let secret = SharedSecret::new(&Secret::new("secret"));
        let mut bytes = Vec::new();
        let code = PacketCode::ACCOUNTING_REQUEST;
        let mut builder = PacketBuilder::request(&mut bytes, &secret, code, 1, &[0; 16]);
        for (attribute_type, value) in &self.attributes {
            builder.add(*attribute_type, value);
        }
        builder.finish_reply().ok()?;
        let client = RadiusClient { id: Id::FIRST, name: "nas".into(), ..Default::default() };
        let source = IpAddr::from([192, 0, 2, 1]);
        let time = NOW.plus_seconds(self.arrival);
        RadiusAccountingRecord::from_packet(&Packet::parse(&bytes).ok()?, &client, source, time)
    }
}

fn packet(status: u32) -> TestPacket {
    TestPacket::default().with_integer(types::ACCT_STATUS_TYPE, status)
}

/// Returns a record of a session of alice's that has lasted `seconds`, at ten octets a second. It
/// arrives at once, unless [`TestPacket::at`] says otherwise.
fn session_packet(status: u32, session_id: &str, seconds: u32) -> TestPacket {
    packet(status)
        .with(types::USER_NAME, "alice")
        .with(types::ACCT_SESSION_ID, session_id)
        .with_integer(types::ACCT_SESSION_TIME, seconds)
        .with_integer(types::ACCT_INPUT_OCTETS, seconds * 10)
        .at(seconds.into())
}

/// Adds a client that counts usage, and alice with these limits.
fn add_metered_user(installation: &mut TestInstallation<'_>, limits: UsageLimits) -> Id<User> {
    let client = installation.put(RadiusClient {
        name: "nas".into(),
        address: "192.0.2.1".parse().unwrap(),
        accounting_usage: true,
        stale_session_seconds: 3600,
        ..Default::default()
    });
    installation.put(PolicyAttachment::<RadiusPolicy> {
        id: Id::default(),
        policy: Id::FIRST,
        client,
    });
    let profile = installation.put(UsageProfile { limits, ..Default::default() });
    let alice = installation.add_user("alice");
    installation.edit(alice, |user| user.usage_profile = Some(profile));
    alice
}

/// Applies the packets, and returns the names of the limits that were reached.
fn apply(
    installation: &mut TestInstallation<'_>,
    packets: &[TestPacket],
    batch_size: usize,
) -> Vec<&'static str> {
    let records: Vec<_> = packets.iter().map(|packet| packet.read().unwrap()).collect();
    let mut limits = Vec::new();
    for batch in records.chunks(batch_size) {
        let outcome = apply_records(installation.transaction, batch, RecordSource::Live);
        installation.transaction.refresh_views();
        limits.extend(outcome.disabled_users.iter().map(|breach| breach.limit));
    }
    limits
}

/// Returns the end reason of every session, oldest first. `None` is an active session.
fn end_reasons(installation: &TestInstallation<'_>) -> Vec<Option<SessionEndReason>> {
    let sessions = installation.transaction.table::<AccountingSession>();
    sessions.iter().map(|session| session.end_reason).collect()
}

#[test]
fn a_packet_is_read_and_survives_the_log() {
    struct Case {
        name: &'static str,
        packet: TestPacket,
        check: fn(&RadiusAccountingRecord) -> bool,
    }
    let ipv6 = std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1).octets();
    #[rustfmt::skip]
    let cases = [
        Case { name: "Interim-Update", packet: packet(INTERIM), check: |record| record.status == AcctStatusType::Interim },
        Case { name: "an unknown status", packet: packet(15), check: |record| record.status == AcctStatusType::Other },
        Case { name: "gigawords", packet: packet(STOP).with_integer(types::ACCT_OUTPUT_GIGAWORDS, 2).with_integer(types::ACCT_OUTPUT_OCTETS, 5), check: |record| record.details.output_octets == (2 << 32) + 5 },
        Case { name: "a repeated attribute", packet: packet(START).with(types::NAS_IDENTIFIER, "first").with(types::NAS_IDENTIFIER, "second"), check: |record| record.details.nas_identifier == "first" },
        Case { name: "an integer of the wrong length", packet: packet(STOP).with(types::ACCT_SESSION_TIME, [1, 2]), check: |record| record.details.seconds == 0 },
        Case { name: "a session id that is not text", packet: packet(START).with(types::ACCT_SESSION_ID, [0xff, 0x01]), check: |record| record.details.raw_session_id == "ff01" },
        Case { name: "an IPv6 address", packet: packet(START).with(types::FRAMED_IPV6_ADDRESS, ipv6), check: |record| record.details.framed_address == "2001:db8::1".parse().ok() },
        Case { name: "a delay", packet: packet(START).with_integer(types::ACCT_DELAY_TIME, 7), check: |record| record.event_time() == NOW.minus_seconds(7) },
    ];
    for case in cases {
        let record = case.packet.read().expect(case.name);
        assert!((case.check)(&record), "{}, from the packet", case.name);
        let mut line = Vec::new();
        record.write_log_line(&mut line);
        let replayed = RadiusAccountingRecord::from_log_line(&line).expect(case.name);
        assert!((case.check)(&replayed), "{}, from the log", case.name);
        assert_eq!(replayed.session_key(), record.session_key(), "{}", case.name);
    }
}

#[test]
fn a_packet_without_a_status_is_no_record() {
    assert!(TestPacket::default().with(types::USER_NAME, "alice").read().is_none());
}

#[test]
fn a_name_that_arrives_late_keeps_the_bytes_of_the_device() {
    run_case("a Latin-1 name", |installation| {
        add_metered_user(installation, UsageLimits::default());
        let start = packet(START).with(types::ACCT_SESSION_ID, "1");
        let interim =
            packet(INTERIM).with(types::ACCT_SESSION_ID, "1").with(types::USER_NAME, b"ren\xe9");
        apply(installation, &[start, interim], 1);

        let sessions = installation.transaction.table::<AccountingSession>();
        let names: Vec<_> =
            sessions.iter().map(|session| session.attributes.raw_username.as_str()).collect();
        assert_eq!(names, ["72656ee9"]);
    });
}

#[test]
fn records_in_any_order_give_one_stopped_session_that_counts_once() {
    struct Case {
        name: &'static str,
        order: &'static [u32],
    }
    let cases = [
        Case { name: "Start, Interim, Stop", order: &[START, INTERIM, STOP] },
        Case { name: "Start, Stop, Interim", order: &[START, STOP, INTERIM] },
        Case { name: "Interim, Start, Stop", order: &[INTERIM, START, STOP] },
        Case { name: "Interim, Stop, Start", order: &[INTERIM, STOP, START] },
        Case { name: "Stop, Start, Interim", order: &[STOP, START, INTERIM] },
        Case { name: "Stop, Interim, Start", order: &[STOP, INTERIM, START] },
        Case { name: "only the Stop", order: &[STOP] },
        Case { name: "everything twice", order: &[START, INTERIM, STOP, START, INTERIM, STOP] },
    ];
    for case in cases {
        let mut packets = Vec::new();
        for (&status, arrival) in case.order.iter().zip(60..) {
            let seconds = match status {
                START => 0,
                INTERIM => 30,
                _ => 60,
            };
            packets.push(session_packet(status, "A", seconds).at(arrival));
        }
        for batch_size in [1, packets.len()] {
            let name = format!("{}, in batches of {batch_size}", case.name);
            run_case(&name, |installation| {
                let limits = UsageLimits { seconds: 1000, ..Default::default() };
                let alice = add_metered_user(installation, limits);
                apply(installation, &packets, batch_size);
                assert_eq!(end_reasons(installation), [Some(SessionEndReason::Stopped)], "{name}");
                let usage = installation.transaction.usage(&installation.get(alice));
                assert_eq!(usage.seconds, 60, "{name}");
                assert_eq!(usage.octets, 600, "{name}");
            });
        }
    }
}

#[test]
fn sessions_are_told_apart() {
    use SessionEndReason::{Restarted, Stopped};
    struct Case {
        name: &'static str,
        packets: Vec<TestPacket>,
        sessions: &'static [Option<SessionEndReason>],
    }
    let start = || session_packet(START, "A", 0);
    let stop = || session_packet(STOP, "A", 60);
    let start_on = |nas: &str| start().with(types::NAS_IDENTIFIER, nas);
    #[rustfmt::skip]
    let cases = [
        Case { name: "no session id", packets: vec![packet(START)], sessions: &[] },
        Case { name: "one id on two devices", packets: vec![start_on("ap1"), start_on("ap2")], sessions: &[None, None] },
        Case { name: "a Start after a long silence", packets: vec![start(), start().at(301)], sessions: &[Some(Restarted), None] },
        Case { name: "a reused id whose Start was lost", packets: vec![stop(), session_packet(INTERIM, "A", 30).at(100)], sessions: &[Some(Stopped), None] },
        Case { name: "Accounting-On", packets: vec![start(), packet(ON).at(10)], sessions: &[Some(Restarted)] },
        Case { name: "Accounting-On of another device", packets: vec![start_on("ap1"), packet(ON).with(types::NAS_IDENTIFIER, "ap2").at(10)], sessions: &[None] },
        Case { name: "a delayed Accounting-On", packets: vec![start(), packet(ON).with_integer(types::ACCT_DELAY_TIME, 20).at(10)], sessions: &[None] },
        Case { name: "a Start after Accounting-On", packets: vec![start(), packet(ON).at(10), start().at(20)], sessions: &[Some(Restarted), None] },
    ];
    for case in cases {
        for batch_size in [1, case.packets.len()] {
            let name = format!("{}, in batches of {batch_size}", case.name);
            run_case(&name, |installation| {
                add_metered_user(installation, UsageLimits::default());
                apply(installation, &case.packets, batch_size);
                assert_eq!(end_reasons(installation), case.sessions, "{name}");
            });
        }
    }
}

#[test]
fn reaching_a_usage_limit_disables_the_user() {
    struct Case {
        name: &'static str,
        limits: UsageLimits,
        packets: Vec<TestPacket>,
        reached: Option<&'static str>,
    }
    let minute = UsageLimits { seconds: 60, ..Default::default() };
    let kilobyte = UsageLimits { octets: 1000, ..Default::default() };
    let one_session = UsageLimits { sessions: 1, ..Default::default() };
    let start_from = |session_id, station: &str| {
        session_packet(START, session_id, 0).with(types::CALLING_STATION_ID, station)
    };
    #[rustfmt::skip]
    let cases = [
        Case { name: "no limits", limits: UsageLimits::default(), packets: vec![session_packet(STOP, "A", 9999)], reached: None },
        Case { name: "a second to spare", limits: minute, packets: vec![session_packet(STOP, "A", 59)], reached: None },
        Case { name: "time over two sessions", limits: minute, packets: vec![session_packet(STOP, "A", 30), session_packet(STOP, "B", 30)], reached: Some("time") },
        Case { name: "data", limits: kilobyte, packets: vec![session_packet(INTERIM, "A", 100)], reached: Some("data") },
        Case { name: "two stations at once", limits: one_session, packets: vec![start_from("A", "phone"), start_from("B", "laptop")], reached: Some("sessions") },
        Case { name: "one roaming station", limits: one_session, packets: vec![start_from("A", "phone"), start_from("B", "phone")], reached: None },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            let alice = add_metered_user(installation, case.limits);
            assert_eq!(
                apply(installation, &case.packets, 1),
                case.reached.as_slice(),
                "{}",
                case.name
            );
            let expected_reason = case.reached.map(|_| DisabledReason::UsageLimit);
            assert_eq!(installation.get(alice).disabled, expected_reason, "{}", case.name);
        });
    }
}

#[test]
fn silent_sessions_are_closed_and_old_ones_deleted() {
    use SessionEndReason::{Stale, Stopped};
    struct Case {
        name: &'static str,
        status: u32,
        now: Timestamp,
        sessions: &'static [Option<SessionEndReason>],
    }
    #[rustfmt::skip]
    let cases = [
        Case { name: "not yet stale", status: START, now: NOW.plus_seconds(3599), sessions: &[None] },
        Case { name: "stale", status: START, now: NOW.plus_seconds(3600), sessions: &[Some(Stale)] },
        Case { name: "ended a week ago", status: STOP, now: NOW.plus_days(7), sessions: &[Some(Stopped)] },
        Case { name: "ended longer ago", status: STOP, now: NOW.plus_days(8), sessions: &[] },
    ];
    for case in cases {
        run_case(case.name, |installation| {
            add_metered_user(installation, UsageLimits::default());
            apply(installation, &[session_packet(case.status, "A", 0)], 1);
            let overdue = session_expiry::find_overdue(installation.transaction, case.now);
            session_expiry::expire(installation.transaction, &overdue, case.now);
            assert_eq!(end_reasons(installation), case.sessions, "{}", case.name);
        });
    }
}
