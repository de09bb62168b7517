//! Finds every way in which a RADIUS request could end, when its event lacks something that a policy
//! looks at.
//!
//! An event records only some of a request's attributes. A policy that matches on another may or may
//! not have applied, so the request is decided both ways.

use super::decision::ReplayedDecision;
use super::request::RecordedRequest;
use crate::audit::LoggedAttributes;
use crate::auth::access::{self, SelectedPolicy};
use crate::auth::{RequestContext, Requester};
use crate::model::{AddressRange, AttributeMatch, RadiusPolicy, Reason, ValueReading};
use crate::store::Snapshot;
use crate::wire::radius::{AttributeId, Packet, types};

/// One way in which a request could end.
pub(super) struct Possibility<'v> {
    /// What the request must have met to end this way, if it did not end in an earlier way.
    pub provided: UnknownConditions<'v>,
    pub decision: ReplayedDecision,
}

/// The conditions of one policy that an event can neither confirm nor rule out.
#[derive(Default, PartialEq)]
pub(super) struct UnknownConditions<'v> {
    matches: Vec<&'v AttributeMatch>,
    source_addresses: &'v [AddressRange],
}

impl UnknownConditions<'_> {
    fn is_empty(&self) -> bool {
        self.matches.is_empty() && self.source_addresses.is_empty()
    }
}

impl From<ReplayedDecision> for Possibility<'_> {
    fn from(decision: ReplayedDecision) -> Self {
        Self { provided: UnknownConditions::default(), decision }
    }
}

impl RecordedRequest<'_> {
    /// Lists the ways in which the request could end, in the order of the policies. There is just
    /// one if the event has everything that those policies look at.
    pub(super) fn possibilities<'v>(
        &self,
        view: &'v Snapshot,
        context: &RequestContext<'_>,
    ) -> Vec<Possibility<'v>> {
        let mut possibilities = Vec::new();
        if let Requester::Radius(request) = &context.requester
            && let Some(packet) = request.attributes.packet()
            && let Some(client) = view.radius_clients().find_by_id(request.client)
            && client.policies.iter().any(|policy| !self.unknown_in(policy, &packet).is_empty())
        {
            for policy in &client.policies {
                let Some(possibility) = self.try_policy(view, context, policy, &packet) else {
                    continue;
                };
                let is_certain = possibility.provided.is_empty();
                if is_certain && possibilities.is_empty() {
                    // The policies that need more than the event has are not reached.
                    break;
                }
                possibilities.push(possibility);
                if is_certain {
                    return possibilities;
                }
            }
        }
        let decision = if possibilities.is_empty() {
            self.decide(view, context)
        } else {
            ReplayedDecision::reject(None, Reason::NoPolicyMatched)
        };
        possibilities.push(decision.into());
        possibilities
    }

    /// Decides the request under `policy`, unless the event shows that the policy does not apply.
    fn try_policy<'v>(
        &self,
        view: &Snapshot,
        context: &RequestContext<'_>,
        policy: &'v RadiusPolicy,
        packet: &Packet<'_>,
    ) -> Option<Possibility<'v>> {
        let is_met = |wanted: &AttributeMatch| {
            if wanted.is_on_username() {
                wanted.matches_username(&self.event.username)
            } else {
                wanted.matches_packet(packet)
            }
        };
        if !policy.matches.iter().filter(|wanted| self.records(wanted, packet)).all(is_met) {
            return None;
        }
        let provided = self.unknown_in(policy, packet);
        if provided.source_addresses.is_empty() {
            access::check_request(view, &policy.conditions, context).ok()?;
        }
        // The answer to a challenge is judged under one given policy, whose attribute matches count
        // as met. That is just what is needed here.
        let mut assuming = context.to_static();
        if let Requester::Radius(request) = &mut assuming.requester {
            request.challenged_under = Some(policy.id);
        }
        let selected = SelectedPolicy::Radius(policy);
        access::check_applies(view, &assuming, self.identity(), &selected).ok()?;
        let decision = if provided.is_empty() && !policy.methods.contains(&self.method) {
            ReplayedDecision::reject(Some(selected.id()), Reason::MethodNotAllowed)
        } else {
            self.decide(view, &assuming)
        };
        Some(Possibility { provided, decision })
    }

    fn unknown_in<'v>(
        &self,
        policy: &'v RadiusPolicy,
        packet: &Packet<'_>,
    ) -> UnknownConditions<'v> {
        let matches = policy.matches.iter().filter(|wanted| !self.records(wanted, packet));
        let may_lack_source = self.event.answers_challenge && self.event.origin.is_empty();
        UnknownConditions {
            matches: matches.collect(),
            source_addresses: if may_lack_source {
                &policy.conditions.source_addresses
            } else {
                &[]
            },
        }
    }

    /// Returns true if the event has what `wanted` looks at. `packet` was rebuilt from the event.
    fn records(&self, wanted: &AttributeMatch, packet: &Packet<'_>) -> bool {
        let event = self.event;
        if wanted.is_on_username() {
            // An accepted EAP login is logged under the account's name, however that was typed.
            return !(self.method.is_eap() && self.was_accepted());
        }
        let is_recorded = match wanted.wire_id {
            _ if wanted.reading == ValueReading::Ssid => event.attributes.is_some(),
            // Text outside ASCII may have been decoded from either of two encodings.
            AttributeId::Standard(types::CALLING_STATION_ID) => event.origin.is_ascii(),
            AttributeId::Standard(attribute_type) => {
                event.attributes.is_some() && LoggedAttributes::TYPES.contains(&attribute_type)
            }
            AttributeId::Vendor { .. } => false,
        };
        if is_recorded && event.answers_challenge {
            // The request that was challenged may have had an attribute that its answer leaves out.
            return wanted.reading.values_in(wanted.wire_id, packet).next().is_some();
        }
        is_recorded
    }
}
