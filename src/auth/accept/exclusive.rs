//! Chooses the one layer that gives a reply its tunnel, and the one that gives its Wi-Fi key.
//!
//! A VLAN is three attributes, and a vendor's key may repeat as far as RADIUS is concerned. Taking
//! each attribute from the first owner that has it could therefore send two VLANs or two keys.
//!
//! A reply whose tunnel attributes are all in [basic](Layer::is_basic) layers is still combined
//! attribute by attribute, since installations of 0.1.0 rely on that, unless that would send two
//! VLANs. Keys that are all in basic layers are all sent.

use super::SentAttribute;
use super::layer::Layer;
use crate::model::ReplyAttribute;
use crate::wire::radius::{AttributeId, SingletonKey, tunnel, types};

pub(super) struct ExclusiveChoice<'a> {
    /// The only layer whose tunnel attributes are sent, or `None` if those of every layer are.
    tunnel: Option<Layer<'a>>,
    /// The tags under which the attributes of every layer are sent all the same. They describe
    /// tunnels such as L2TP, which take no part in a choice between the VLANs of basic layers.
    combined_tags: TagSet,
    /// The only layer whose Wi-Fi keys are sent, or `None` if those of every layer are.
    wifi_key: Option<Layer<'a>>,
    /// True if some layer has a `vlan`, or has Tunnel-Type = VLAN.
    any_layer_has_vlan_type: bool,
}

/// What the layers have shown so far about tunnels, or about Wi-Fi keys.
#[derive(Default)]
struct Candidates<'a> {
    first: Option<Layer<'a>>,
    /// The first layer that says which tunnel or key to use, and not just what type it has.
    first_decisive: Option<Layer<'a>>,
    is_exclusive: bool,
}

impl<'a> Candidates<'a> {
    fn add(&mut self, layer: Layer<'a>, is_decisive: bool) {
        self.first.get_or_insert(layer);
        if is_decisive {
            self.first_decisive.get_or_insert(layer);
        }
        self.is_exclusive |= !layer.is_basic();
    }

    fn winner(&self) -> Option<Layer<'a>> {
        if self.is_exclusive { self.first_decisive.or(self.first) } else { None }
    }
}

/// A set of tunnel tags, with one bit for each.
#[derive(Clone, Copy, Default)]
struct TagSet(u32);

impl TagSet {
    /// Adds a tag, and returns true if the set did not have it.
    fn insert(&mut self, tag: u8) -> bool {
        let is_new = !self.contains(tag);
        self.0 |= 1 << tag;
        is_new
    }

    fn contains(self, tag: u8) -> bool {
        self.0 & (1 << tag) != 0
    }
}

impl<'a> ExclusiveChoice<'a> {
    /// `layers` lists the layers in order of precedence, and may be called twice.
    pub fn among<I: Iterator<Item = Layer<'a>>>(layers: impl Fn() -> I) -> Self {
        let mut tunnels = Candidates::default();
        let mut wifi_keys = Candidates::default();
        let mut any_layer_has_vlan_type = false;
        let mut typed_tags = TagSet::default();
        let mut non_vlan_tags = TagSet::default();
        let mut group_id_tags = TagSet::default();
        for layer in layers() {
            if layer.vlan().is_some() {
                tunnels.add(layer, true);
                any_layer_has_vlan_type = true;
            }
            for attribute in layer.attributes() {
                if attribute.is_wifi_key() {
                    wifi_keys.add(layer, true);
                }
                let Some(key) = tunnel_key(attribute) else { continue };
                tunnels.add(layer, tunnel::names_destination(key.attribute_type));
                any_layer_has_vlan_type |= is_vlan_type(attribute);
                if key.attribute_type == types::TUNNEL_PRIVATE_GROUP_ID {
                    group_id_tags.insert(key.tag);
                }
                // Only the first type under each tag would be sent.
                let sets_type =
                    key.attribute_type == types::TUNNEL_TYPE && typed_tags.insert(key.tag);
                if sets_type && !is_vlan_type(attribute) {
                    non_vlan_tags.insert(key.tag);
                }
            }
        }
        let mut choice = Self {
            tunnel: tunnels.winner(),
            combined_tags: TagSet::default(),
            wifi_key: wifi_keys.winner(),
            any_layer_has_vlan_type,
        };
        // Some switches take a Tunnel-Private-Group-Id with no type for a VLAN.
        let may_have_vlans = any_layer_has_vlan_type || non_vlan_tags.0 == 0;
        if choice.tunnel.is_none() && may_have_vlans && group_id_tags.0.count_ones() > 1 {
            choice.tunnel = first_of_rival_vlans(layers(), non_vlan_tags);
            choice.combined_tags = non_vlan_tags;
        }
        choice
    }

    /// Returns false for a tunnel attribute or a Wi-Fi key that gives way to another layer's.
    pub fn allows(&self, layer: &Layer<'a>, attribute: &ReplyAttribute) -> bool {
        let has_lost_to =
            |winner: Option<Layer<'a>>| winner.is_some_and(|winner| !winner.is_same_as(layer));
        let loses_tunnel = has_lost_to(self.tunnel) && self.contested_key(attribute).is_some();
        let loses_key = has_lost_to(self.wifi_key) && attribute.is_wifi_key();
        !loses_tunnel && !loses_key
    }

    /// Returns the type and tag of a tunnel attribute that only the winning layer may send.
    fn contested_key(&self, attribute: &ReplyAttribute) -> Option<SingletonKey> {
        tunnel_key(attribute).filter(|key| !self.combined_tags.contains(key.tag))
    }

    /// Sends the tunnel attributes that Postern itself writes for `layer`, if that is the winner.
    pub fn send_generated(&self, layer: &Layer<'a>, send: &mut impl FnMut(SentAttribute<'a>)) {
        if !self.tunnel.is_some_and(|winner| winner.is_same_as(layer)) {
            return;
        }
        if let Some(vlan) = layer.vlan() {
            let owner = layer.owner();
            send(SentAttribute::VlanTunnelType { owner, tag: tunnel::UNUSED_TAG });
            send(SentAttribute::VlanMediumType { owner, tag: tunnel::UNUSED_TAG });
            send(SentAttribute::VlanId { owner, vlan });
        } else if self.any_layer_has_vlan_type {
            self.complete_vlan(layer, send);
        }
    }

    /// Sends the type and the medium that a written Tunnel-Private-Group-Id lacks. Those of the other
    /// layers are left out, and a switch ignores a VLAN that does not have all three attributes.
    fn complete_vlan(&self, layer: &Layer<'a>, send: &mut impl FnMut(SentAttribute<'a>)) {
        let find = |attribute_type: u8| {
            layer.attributes().find(|attribute| {
                self.contested_key(attribute)
                    .is_some_and(|key| key.attribute_type == attribute_type)
            })
        };
        let Some(SingletonKey { tag, .. }) =
            find(types::TUNNEL_PRIVATE_GROUP_ID).and_then(tunnel_key)
        else {
            return;
        };
        let owner = layer.owner();
        match find(types::TUNNEL_TYPE) {
            None => send(SentAttribute::VlanTunnelType { owner, tag }),
            Some(written) if is_vlan_type(written) => {}
            // The layer describes another type of tunnel, such as L2TP.
            Some(_) => return,
        }
        if find(types::TUNNEL_MEDIUM_TYPE).is_none() {
            send(SentAttribute::VlanMediumType { owner, tag });
        }
    }
}

/// Returns the first layer that names a VLAN, if a later one names a VLAN under another tag.
fn first_of_rival_vlans<'a>(
    layers: impl Iterator<Item = Layer<'a>>,
    non_vlan_tags: TagSet,
) -> Option<Layer<'a>> {
    let mut first_layer = None;
    let mut seen_tags = non_vlan_tags;
    for layer in layers {
        for key in layer.attributes().filter_map(tunnel_key) {
            if key.attribute_type != types::TUNNEL_PRIVATE_GROUP_ID || !seen_tags.insert(key.tag) {
                continue;
            }
            if !first_layer.get_or_insert(layer).is_same_as(&layer) {
                return first_layer;
            }
        }
    }
    None
}

/// Returns the type and tag of an attribute that describes a tunnel.
///
/// Tunnel-Password does not count. Access points use it for a device's Wi-Fi key, which must be
/// sent beside the VLAN of the device's group.
fn tunnel_key(attribute: &ReplyAttribute) -> Option<SingletonKey> {
    let key = attribute.encoded.singleton_key()?;
    let is_tunnel = tunnel::is_tunnel_attribute(key.attribute_type);
    (is_tunnel && key.attribute_type != types::TUNNEL_PASSWORD).then_some(key)
}

fn is_vlan_type(attribute: &ReplyAttribute) -> bool {
    let mut values = attribute.encoded.values(AttributeId::Standard(types::TUNNEL_TYPE));
    values.any(|value| matches!(value, [_tag, 0, 0, tunnel::TYPE_VLAN]))
}
