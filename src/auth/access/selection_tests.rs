//! Tests of conditions and fall-through, and that the index never changes which policy is selected.

use fastrand::Rng;

use super::selection::{find_by_index, first_applicable};
use super::*;
use crate::auth::test_site::{TestSite, at};
use crate::auth::{RadiusAttributes, RadiusRequest, Requester};
use crate::model::{
    AccessRules, AttributeMatch, AuthMethod, DeviceGroup, PolicyAttachment, RadiusPolicy,
    RequestConditions, TimeRange, Weekday, WeeklyPeriod,
};
use crate::provision::policies::attributes::compile_match;
use crate::wire::radius::dictionary::Dictionary;
use crate::wire::radius::types;

/// How a match compares.
#[derive(Clone, Copy, Debug)]
enum Operator {
    Equals,
    Contains,
    Regex,
    RegexAnywhere,
}

fn new_match(attribute: &str, operator: Operator, negate: bool, value: &str) -> AttributeMatch {
    thread_local! {
        static DICTIONARY: Dictionary = Dictionary::default();
    }
    let mut wanted = AttributeMatch {
        attribute: attribute.into(),
        value: value.into(),
        substring: matches!(operator, Operator::Contains | Operator::RegexAnywhere),
        regex: matches!(operator, Operator::Regex | Operator::RegexAnywhere),
        negate,
        ..AttributeMatch::default()
    };
    DICTIONARY.with(|dictionary| compile_match(dictionary, &mut wanted).unwrap());
    wanted
}

fn request(attributes: &[(u8, &[u8])], source: &str, seconds: u64) -> RequestContext<'static> {
    let mut packet = vec![1, 0, 0, 0];
    packet.extend([0; 16]);
    for (attribute_type, value) in attributes {
        packet.extend([*attribute_type, 2 + value.len() as u8]);
        packet.extend(*value);
    }
    packet[3] = packet.len() as u8;
    let requester = Requester::Radius(RadiusRequest {
        client: Id::FIRST,
        attributes: RadiusAttributes::Copied(packet.into()),
        challenged_under: None,
    });
    let source = source.to_owned().into();
    RequestContext { time: at(seconds), requester, source, method: AuthMethod::Pap }
}

#[test]
fn each_operator_and_its_negation_need_the_attribute() {
    use Operator::{Contains, Equals, Regex, RegexAnywhere};
    let view = TestSite::new().view();
    // The columns are the match, the request's values, and whether the plain match is met.
    let cases: [(Operator, &str, &[&[u8]], bool); 11] = [
        (Equals, "vpn", &[b"vpn"], true),
        (Equals, "vpn", &[b"vpn\0"], true),
        (Equals, "vpn", &[b"vpn-1"], false),
        (Equals, "vpn", &[b"wifi", b"vpn"], true),
        (Contains, "vpn", &[b"my-vpn-1"], true),
        (Contains, "vpn", &[b"VPN"], false),
        (Regex, r"vpn-\d+", &[b"vpn-12"], true),
        (Regex, r"vpn-\d+", &[b"my-vpn-12"], false),
        (Regex, "a|vpn", &[b"abc"], false),
        (Regex, "vpn.*", &[b"vpn\n\xff"], true),
        (RegexAnywhere, r"vpn-\d", &[b"my-vpn-12"], true),
    ];
    for (operator, value, found, expected) in cases {
        let is_met = |negate, found: &[&[u8]]| {
            let matches = vec![new_match("NAS-Identifier", operator, negate, value)];
            let policy = RadiusPolicy { matches, ..RadiusPolicy::default() };
            let attributes: Vec<_> =
                found.iter().map(|value| (types::NAS_IDENTIFIER, *value)).collect();
            let context = request(&attributes, "", 0);
            conditions::check_policy(&view, &SelectedPolicy::Radius(&policy), &context, None)
                .is_ok()
        };
        assert_eq!(is_met(false, found), expected, "{operator:?} {value} in {found:?}");
        assert_eq!(is_met(true, found), !expected, "not {operator:?} {value} in {found:?}");
        assert!(!is_met(false, &[]));
        assert!(!is_met(true, &[]));
    }
}

#[test]
fn a_negated_match_on_the_name_holds_for_every_spelling() {
    for wanted in [
        new_match("User-Name", Operator::Equals, true, "Guest"),
        new_match("User-Name", Operator::Regex, true, r"Gu\w+"),
    ] {
        for name in ["guest", "GUEST", " gu est", r"CORP\guest", "guest@local", "local/guest"] {
            assert!(!wanted.matches_username(name), "{name}");
        }
        assert!(wanted.matches_username("ann"));
    }
}

#[test]
fn a_pattern_that_no_name_could_match_is_refused() {
    let dictionary = Dictionary::default();
    for (pattern, is_refused) in [("john smith", true), ("Émile.*", true), (r"émile\S*", false)] {
        let mut wanted = AttributeMatch {
            attribute: "User-Name".into(),
            value: pattern.into(),
            regex: true,
            ..AttributeMatch::default()
        };
        assert_eq!(compile_match(&dictionary, &mut wanted).is_err(), is_refused, "{pattern}");
    }
}

#[test]
fn a_source_condition_needs_an_address_in_one_of_its_ranges() {
    let view = TestSite::new().view();
    let ranges = ["192.0.2.0/24", "2001:db8::10-2001:db8::20", "0.0.0.0/8"];
    let source_addresses = ranges.map(|range| range.parse().unwrap()).into();
    let conditions = RequestConditions { source_addresses, ..RequestConditions::NONE };
    for (source, expected) in [
        ("192.0.2.7", true),
        ("192.0.2.7[4500]", true),
        ("::ffff:192.0.2.7", true),
        ("2001:db8::15", true),
        ("2001:db8::21", false),
        ("192.0.3.7", false),
        ("0.0.0.0", false),
        ("aa:bb:cc:00:11:22", false),
        ("async", false),
        ("", false),
    ] {
        let is_met = check_request(&view, &conditions, &request(&[], source, 0)).is_ok();
        assert_eq!(is_met, expected, "{source}");
    }
}

const WORDS: [&str; 5] = ["ab", "abc", "bc", "both", "plain"];
const PATTERNS: [&str; 5] = ["a.*", "b?c", "[ab]+", ".*n", "x*"];
const RANGES: [&str; 6] =
    ["10.0.0.0/8", "10.1.0.0/16", "10.1.0.5-10.2.0.0", "0.0.0.0/0", "2001:db8::/32", "::/0"];
const SOURCES: [&str; 7] =
    ["", "10.0.0.1", "10.1.0.4", "10.1.0.5", "10.2.0.1", "11.0.0.0", "2001:db8::1"];

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Picks nothing half of the time, and otherwise one or two of `choices`.
fn pick_some<T: Copy>(rng: &mut Rng, choices: &[T]) -> Vec<T> {
    (0..pick(rng, &[0, 0, 1, 2])).map(|_| pick(rng, choices)).collect()
}

fn random_match(rng: &mut Rng) -> AttributeMatch {
    use Operator::{Contains, Equals, Regex, RegexAnywhere};
    let attribute = pick(rng, &["NAS-Identifier", "SSID", "User-Name"]);
    let operator = pick(rng, &[Equals, Contains, Regex, RegexAnywhere]);
    let values = if matches!(operator, Equals | Contains) { WORDS } else { PATTERNS };
    new_match(attribute, operator, rng.bool(), pick(rng, &values))
}

/// Makes a site whose RADIUS client has many policies with random conditions.
fn random_site(rng: &mut Rng) -> TestSite {
    let site = TestSite::new();
    site.join_staff("both");
    let time_ranges = [("00:00", "12:00"), ("18:00", "06:00")].map(|(start, end)| {
        let days = Weekday::NAMES.iter().map(|(_, day)| *day).collect();
        let period =
            WeeklyPeriod { days, start: start.parse().unwrap(), end: end.parse().unwrap() };
        site.put(TimeRange { name: start.into(), periods: vec![period], ..TimeRange::default() })
    });
    let device_groups =
        [("with", vec![Id::FIRST]), ("without", vec![])].map(|(name, radius_clients)| {
            site.put(DeviceGroup { name: name.into(), radius_clients, ..DeviceGroup::default() })
        });
    let policies: Vec<_> = (0..70)
        .map(|number| RadiusPolicy {
            name: format!("policy {number}"),
            priority: rng.u32(..50),
            fall_through: rng.bool(),
            access_rules: AccessRules {
                all_users: rng.bool(),
                groups: pick_some(rng, &[TestSite::STAFF]),
                ..AccessRules::EVERYONE
            },
            conditions: RequestConditions {
                source_addresses: pick_some(rng, &RANGES)
                    .iter()
                    .map(|range| range.parse().unwrap())
                    .collect(),
                time_ranges: pick_some(rng, &time_ranges),
                device_groups: pick_some(rng, &device_groups),
            },
            matches: (0..rng.usize(1..4)).map(|_| random_match(rng)).collect(),
            ..RadiusPolicy::default()
        })
        .collect();
    site.write(|transaction| {
        for policy in policies {
            let policy = transaction.put(policy)?;
            transaction.put(PolicyAttachment { id: Id::default(), policy, client: Id::FIRST })?;
        }
        Ok(())
    });
    site
}

#[test]
fn the_index_selects_the_policy_that_trying_them_all_would() {
    let mut rng = Rng::with_seed(18);
    let mut policies_selected = std::collections::BTreeSet::new();
    for round in 0..8 {
        let view = random_site(&mut rng).view();
        for _ in 0..400 {
            let station = format!("00-11-22-33-44-55:{}", pick(&mut rng, &WORDS));
            let mut attributes: Vec<_> = pick_some(&mut rng, &WORDS)
                .into_iter()
                .map(|word| (types::NAS_IDENTIFIER, word.as_bytes()))
                .collect();
            if rng.bool() {
                attributes.push((types::CALLED_STATION_ID, station.as_bytes()));
            }
            let context = request(&attributes, pick(&mut rng, &SOURCES), rng.u64(..86_400));
            let identity =
                Identity::by_name(pick(&mut rng, &["plain", "Both", r"CORP\abc", "nobody"]));
            let Requester::Radius(radius) = &context.requester else { panic!("not RADIUS") };

            let all = client_policies(&view, &context).unwrap();
            let expected = first_applicable(&view, &context, identity, all).ok().unwrap();
            let found = find_by_index(&view, &context, radius, identity).unwrap();
            assert_eq!(found.name(), expected.name(), "{attributes:?} from {}", context.source);
            policies_selected.insert((round, found.name().to_owned()));
        }
    }
    assert!(
        policies_selected.len() > 60,
        "only {} policies were selected",
        policies_selected.len()
    );
}
