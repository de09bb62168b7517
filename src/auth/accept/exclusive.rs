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

/// Notices when combining the layers would send the Tunnel-Private-Group-Ids of more than one.
#[derive(Default)]
struct GroupIdTags<'a> {
    first_layer: Option<Layer<'a>>,
    /// Has one bit for each tag under which the first layer has the attribute.
    first_tags: u32,
    /// True if a later layer has the attribute under some other tag.
    has_rival: bool,
}

impl<'a> GroupIdTags<'a> {
    fn add(&mut self, layer: Layer<'a>, tag: u8) {
        let bit = 1 << tag;
        if self.first_layer.get_or_insert(layer).is_same_as(&layer) {
            self.first_tags |= bit;
        } else {
            self.has_rival |= self.first_tags & bit == 0;
        }
    }
}

impl<'a> ExclusiveChoice<'a> {
    pub fn among(layers: impl Iterator<Item = Layer<'a>>) -> Self {
        let mut tunnels = Candidates::default();
        let mut wifi_keys = Candidates::default();
        let mut any_layer_has_vlan_type = false;
        let mut any_layer_has_other_type = false;
        let mut group_ids = GroupIdTags::default();
        for layer in layers {
            if layer.vlan().is_some() {
                tunnels.add(layer, true);
                any_layer_has_vlan_type = true;
            }
            for attribute in layer.attributes() {
                if let Some(key) = tunnel_key(attribute) {
                    tunnels.add(layer, tunnel::names_destination(key.attribute_type));
                    match key.attribute_type {
                        types::TUNNEL_TYPE if is_vlan_type(attribute) => {
                            any_layer_has_vlan_type = true
                        }
                        types::TUNNEL_TYPE => any_layer_has_other_type = true,
                        types::TUNNEL_PRIVATE_GROUP_ID => group_ids.add(layer, key.tag),
                        _ => {}
                    }
                } else if attribute.is_wifi_key() {
                    wifi_keys.add(layer, true);
                }
            }
        }
        // Some switches take a Tunnel-Private-Group-Id with no type for a VLAN.
        let may_be_vlans = any_layer_has_vlan_type || !any_layer_has_other_type;
        tunnels.is_exclusive |= may_be_vlans && group_ids.has_rival;
        Self { tunnel: tunnels.winner(), wifi_key: wifi_keys.winner(), any_layer_has_vlan_type }
    }

    /// Returns false for a tunnel attribute or a Wi-Fi key that gives way to another layer's.
    pub fn allows(&self, layer: &Layer<'a>, attribute: &ReplyAttribute) -> bool {
        let has_lost_to =
            |winner: Option<Layer<'a>>| winner.is_some_and(|winner| !winner.is_same_as(layer));
        let loses_tunnel = has_lost_to(self.tunnel) && tunnel_key(attribute).is_some();
        let loses_key = has_lost_to(self.wifi_key) && attribute.is_wifi_key();
        !loses_tunnel && !loses_key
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
            complete_vlan(layer, send);
        }
    }
}

/// Sends the type and the medium that a written Tunnel-Private-Group-Id lacks. Those of the other
/// layers are left out, and a switch ignores a VLAN that does not have all three attributes.
fn complete_vlan<'a>(layer: &Layer<'a>, send: &mut impl FnMut(SentAttribute<'a>)) {
    let find = |attribute_type: u8| {
        layer.attributes().find(|attribute| {
            tunnel_key(attribute).is_some_and(|key| key.attribute_type == attribute_type)
        })
    };
    let Some(SingletonKey { tag, .. }) = find(types::TUNNEL_PRIVATE_GROUP_ID).and_then(tunnel_key)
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
