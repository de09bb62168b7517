//! The tunnel attributes of RFC 2868, which RFC 3580 section 3.31 uses to assign a VLAN.

use super::types;

/// The tag for a reply that describes only one tunnel.
pub const UNUSED_TAG: u8 = 0;
/// The Tunnel-Type of a VLAN.
pub const TYPE_VLAN: u8 = 13;
/// The Tunnel-Medium-Type of Ethernet and Wi-Fi.
pub const MEDIUM_IEEE_802: u8 = 6;

/// Returns the value of Tunnel-Type or Tunnel-Medium-Type: the tag, and then a 24-bit number.
pub fn tagged_integer(tag: u8, number: u8) -> [u8; 4] {
    [tag, 0, 0, number]
}

/// Returns true for the tunnel attributes, which may repeat under different tags.
#[inline]
pub fn is_tunnel_attribute(attribute_type: u8) -> bool {
    matches!(
        attribute_type,
        64..=67 // Tunnel-Type, -Medium-Type, -Client-Endpoint and -Server-Endpoint
            | 69 // Tunnel-Password
            | 81..=83 // Tunnel-Private-Group-Id, -Assignment-Id and -Preference
            | 90 // Tunnel-Client-Auth-Id
            | 91 // Tunnel-Server-Auth-Id
    )
}

/// Returns true for the attributes that say which VLAN or tunnel the session goes to.
pub fn names_destination(attribute_type: u8) -> bool {
    matches!(
        attribute_type,
        types::TUNNEL_SERVER_ENDPOINT
            | types::TUNNEL_PRIVATE_GROUP_ID
            | types::TUNNEL_ASSIGNMENT_ID
    )
}
