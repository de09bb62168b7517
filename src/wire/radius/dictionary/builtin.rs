//! The attributes that Postern knows without any dictionary file.

use super::DataType::{self, InterfaceId, Ipv4, Ipv6, Ipv6Prefix, Octets, Text};
use super::{AttributeDefinition, Dictionary, NamedValue, VendorDefinition, vendor_key};
use crate::wire::radius::{AttributeId, VendorFormat};

impl Default for Dictionary {
    /// Returns a dictionary of the built-in attributes.
    fn default() -> Self {
        let mut dictionary = Self {
            vendors: Default::default(),
            attributes: Default::default(),
            values: Default::default(),
        };
        dictionary.add_builtin_attributes(None, STANDARD);
        for &(name, vendor_id, attributes) in VENDORS {
            let format = VendorFormat::RECOMMENDED;
            let vendor = VendorDefinition { name: name.into(), vendor_id, format };
            dictionary.vendors.insert(vendor_key(name), vendor);
            dictionary.add_builtin_attributes(Some(vendor_id), attributes);
        }
        for (attribute, values) in VALUES {
            let named_values =
                values.iter().map(|&(number, name)| NamedValue { name: name.into(), number });
            dictionary.values.insert(attribute.to_ascii_lowercase(), named_values.collect());
        }
        dictionary
    }
}

impl Dictionary {
    fn add_builtin_attributes(&mut self, vendor_id: Option<u32>, attributes: BuiltinAttributes) {
        for &(number, name, data_type) in attributes {
            let id = match vendor_id {
                None => AttributeId::Standard(number),
                Some(vendor) => AttributeId::Vendor {
                    vendor,
                    format: VendorFormat::RECOMMENDED,
                    number: number.into(),
                },
            };
            let definition = AttributeDefinition {
                name: name.into(),
                id: Some(id),
                vendor_id,
                data_type,
                has_tag: name.starts_with("Tunnel-"),
                is_salt_encrypted: SALT_ENCRYPTED.contains(&name),
            };
            self.attributes.insert(name.to_ascii_lowercase(), definition);
        }
    }
}

/// A table in which each row is an attribute's number, name and data type.
type BuiltinAttributes = &'static [(u8, &'static str, DataType)];

const NUMBER: DataType = DataType::Unsigned(4);

const SALT_ENCRYPTED: [&str; 2] = ["Tunnel-Password", "Aruba-MPSK-Passphrase"];

/// The attributes in IANA's registry of RADIUS types, except those that carry the protocol itself.
const STANDARD: BuiltinAttributes = &[
    (1, "User-Name", Text),
    (4, "NAS-IP-Address", Ipv4),
    (5, "NAS-Port", NUMBER),
    (6, "Service-Type", NUMBER),
    (7, "Framed-Protocol", NUMBER),
    (8, "Framed-IP-Address", Ipv4),
    (9, "Framed-IP-Netmask", Ipv4),
    (10, "Framed-Routing", NUMBER),
    (11, "Filter-Id", Text),
    (12, "Framed-MTU", NUMBER),
    (13, "Framed-Compression", NUMBER),
    (14, "Login-IP-Host", Ipv4),
    (15, "Login-Service", NUMBER),
    (16, "Login-TCP-Port", NUMBER),
    (18, "Reply-Message", Text),
    (19, "Callback-Number", Text),
    (20, "Callback-Id", Text),
    (22, "Framed-Route", Text),
    (23, "Framed-IPX-Network", Ipv4),
    (25, "Class", Octets),
    (27, "Session-Timeout", NUMBER),
    (28, "Idle-Timeout", NUMBER),
    (29, "Termination-Action", NUMBER),
    (30, "Called-Station-Id", Text),
    (31, "Calling-Station-Id", Text),
    (32, "NAS-Identifier", Text),
    (34, "Login-LAT-Service", Text),
    (35, "Login-LAT-Node", Text),
    (36, "Login-LAT-Group", Octets),
    (37, "Framed-AppleTalk-Link", NUMBER),
    (38, "Framed-AppleTalk-Network", NUMBER),
    (39, "Framed-AppleTalk-Zone", Text),
    (44, "Acct-Session-Id", Text),
    (50, "Acct-Multi-Session-Id", Text),
    (56, "Egress-VLANID", NUMBER),
    (57, "Ingress-Filters", NUMBER),
    (58, "Egress-VLAN-Name", Text),
    (59, "User-Priority-Table", Octets),
    (61, "NAS-Port-Type", NUMBER),
    (62, "Port-Limit", NUMBER),
    (63, "Login-LAT-Port", Text),
    (64, "Tunnel-Type", NUMBER),
    (65, "Tunnel-Medium-Type", NUMBER),
    (66, "Tunnel-Client-Endpoint", Text),
    (67, "Tunnel-Server-Endpoint", Text),
    (69, "Tunnel-Password", Text),
    (77, "Connect-Info", Text),
    (78, "Configuration-Token", Text),
    (81, "Tunnel-Private-Group-Id", Text),
    (82, "Tunnel-Assignment-Id", Text),
    (83, "Tunnel-Preference", NUMBER),
    (85, "Acct-Interim-Interval", NUMBER),
    (87, "NAS-Port-Id", Text),
    (88, "Framed-Pool", Text),
    (89, "Chargeable-User-Identity", Octets),
    (90, "Tunnel-Client-Auth-Id", Text),
    (91, "Tunnel-Server-Auth-Id", Text),
    (92, "NAS-Filter-Rule", Text),
    (95, "NAS-IPv6-Address", Ipv6),
    (96, "Framed-Interface-Id", InterfaceId),
    (97, "Framed-IPv6-Prefix", Ipv6Prefix),
    (98, "Login-IPv6-Host", Ipv6),
    (99, "Framed-IPv6-Route", Text),
    (100, "Framed-IPv6-Pool", Text),
    (123, "Delegated-IPv6-Prefix", Ipv6Prefix),
    (126, "Operator-Name", Text),
    (133, "Framed-Management", NUMBER),
    (134, "Management-Transport-Protection", NUMBER),
    (135, "Management-Policy-Id", Text),
    (136, "Management-Privilege-Level", NUMBER),
    (168, "Framed-IPv6-Address", Ipv6),
    (169, "DNS-Server-IPv6-Address", Ipv6),
    (170, "Route-IPv6-Information", Ipv6Prefix),
    (171, "Delegated-IPv6-Prefix-Pool", Text),
    (172, "Stateful-IPv6-Address-Pool", Text),
];

/// Each row is a vendor's name, Vendor-Id and attributes.
const VENDORS: &[(&str, u32, BuiltinAttributes)] = &[
    ("Fortinet", 12356, FORTINET),
    ("Cisco", 9, CISCO),
    ("Microsoft", 311, MICROSOFT),
    ("Juniper", 2636, JUNIPER),
    ("Aruba", 14823, ARUBA),
    ("PaloAlto", 25461, PALOALTO),
    ("Arista", 30065, ARISTA),
    ("Mikrotik", 14988, MIKROTIK),
];

const FORTINET: BuiltinAttributes = &[
    (1, "Fortinet-Group-Name", Text),
    (2, "Fortinet-Client-IP-Address", Ipv4),
    (3, "Fortinet-Vdom-Name", Text),
    (4, "Fortinet-Client-IPv6-Address", Ipv6),
    (5, "Fortinet-Interface-Name", Text),
    (6, "Fortinet-Access-Profile", Text),
    (7, "Fortinet-SSID", Text),
    (8, "Fortinet-AP-Name", Text),
    (11, "Fortinet-FAC-Auth-Status", Text),
    (12, "Fortinet-FAC-Token-ID", Text),
    (15, "Fortinet-FAC-Challenge-Code", Text),
    (16, "Fortinet-Webfilter-Category-Allow", Octets),
    (17, "Fortinet-Webfilter-Category-Block", Octets),
    (18, "Fortinet-Webfilter-Category-Monitor", Octets),
    (19, "Fortinet-AppCtrl-Category-Allow", Octets),
    (20, "Fortinet-AppCtrl-Category-Block", Octets),
    (21, "Fortinet-AppCtrl-Risk-Allow", Octets),
    (22, "Fortinet-AppCtrl-Risk-Block", Octets),
    (40, "Fortinet-Fpc-User-Role", Text),
    (41, "Fortinet-Tenant-Identification", Text),
    (42, "Fortinet-Host-Port-AVPair", Text),
];

const CISCO: BuiltinAttributes = &[
    (1, "Cisco-AVPair", Text),
    (2, "Cisco-NAS-Port", Text),
    (37, "Cisco-Policy-Up", Text),
    (38, "Cisco-Policy-Down", Text),
    (250, "Cisco-Account-Info", Text),
    (251, "Cisco-Service-Info", Text),
    (252, "Cisco-Command-Code", Text),
    (253, "Cisco-Control-Info", Text),
];

const MICROSOFT: BuiltinAttributes = &[
    (7, "MS-MPPE-Encryption-Policy", NUMBER),
    (8, "MS-MPPE-Encryption-Types", NUMBER),
    (9, "MS-RAS-Vendor", NUMBER),
    (10, "MS-CHAP-Domain", Text),
    (13, "MS-BAP-Usage", NUMBER),
    (14, "MS-Link-Utilization-Threshold", NUMBER),
    (15, "MS-Link-Drop-Time-Limit", NUMBER),
    (18, "MS-RAS-Version", Text),
    (22, "MS-Filter", Octets),
    (28, "MS-Primary-DNS-Server", Ipv4),
    (29, "MS-Secondary-DNS-Server", Ipv4),
    (30, "MS-Primary-NBNS-Server", Ipv4),
    (31, "MS-Secondary-NBNS-Server", Ipv4),
    (34, "MS-RAS-Client-Name", Text),
    (35, "MS-RAS-Client-Version", Text),
    (42, "MS-Service-Class", Text),
    (47, "MS-Network-Access-Server-Type", NUMBER),
    (50, "MS-Machine-Name", Text),
    (63, "MS-TSG-Device-Redirection", NUMBER),
];

const JUNIPER: BuiltinAttributes = &[
    (1, "Juniper-Local-User-Name", Text),
    (2, "Juniper-Allow-Commands", Text),
    (3, "Juniper-Deny-Commands", Text),
    (4, "Juniper-Allow-Configuration", Text),
    (5, "Juniper-Deny-Configuration", Text),
    (10, "Juniper-User-Permissions", Text),
    (11, "Juniper-Junosspace-Profiles", Text),
    (31, "Juniper-Primary-Dns", Ipv4),
    (33, "Juniper-Secondary-Dns", Ipv4),
    (36, "Juniper-Ip-Pool-Name", Text),
    (46, "Juniper-Local-Group-Name", Text),
    (48, "Juniper-Switching-Filter", Text),
    (49, "Juniper-VoIP-Vlan", Text),
    (50, "Juniper-CWA-Redirect", Text),
    (52, "Juniper-AV-Pair", Text),
];

const ARUBA: BuiltinAttributes = &[
    (1, "Aruba-User-Role", Text),
    (2, "Aruba-User-Vlan", NUMBER),
    (3, "Aruba-Priv-Admin-User", NUMBER),
    (4, "Aruba-Admin-Role", Text),
    (5, "Aruba-Essid-Name", Text),
    (6, "Aruba-Location-Id", Text),
    (7, "Aruba-Port-Identifier", Text),
    (9, "Aruba-Named-User-Vlan", Text),
    (10, "Aruba-AP-Group", Text),
    (12, "Aruba-Device-Type", Text),
    (23, "Aruba-CPPM-Role", Text),
    (36, "Aruba-User-Group", Text),
    (42, "Aruba-Admin-Path", Text),
    (43, "Aruba-Captive-Portal-URL", Text),
    (44, "Aruba-MPSK-Passphrase", Text),
    (46, "Aruba-Command-String", Text),
    (49, "Aruba-PoE-Priority", NUMBER),
    (50, "Aruba-Port-Auth-Mode", NUMBER),
    (51, "Aruba-NAS-Filter-Rule", Text),
    (53, "Aruba-UBT-Gateway-Role", Text),
    (54, "Aruba-Gateway-Zone", Text),
];

const PALOALTO: BuiltinAttributes = &[
    (1, "PaloAlto-Admin-Role", Text),
    (2, "PaloAlto-Admin-Access-Domain", Text),
    (3, "PaloAlto-Panorama-Admin-Role", Text),
    (4, "PaloAlto-Panorama-Admin-Access-Domain", Text),
    (5, "PaloAlto-User-Group", Text),
    (6, "PaloAlto-User-Domain", Text),
    (7, "PaloAlto-Client-Source-IP", Text),
    (8, "PaloAlto-Client-OS", Text),
    (9, "PaloAlto-Client-Hostname", Text),
    (10, "PaloAlto-GlobalProtect-Client-Version", Text),
];

const ARISTA: BuiltinAttributes = &[
    (1, "Arista-AVPair", Text),
    (2, "Arista-User-Priv-Level", NUMBER),
    (3, "Arista-User-Role", Text),
    (4, "Arista-CVP-Role", Text),
    (5, "Arista-Command", Text),
    (6, "Arista-WebAuth", NUMBER),
    (10, "Arista-Captive-Portal", Text),
];

const MIKROTIK: BuiltinAttributes = &[
    (1, "Mikrotik-Recv-Limit", NUMBER),
    (2, "Mikrotik-Xmit-Limit", NUMBER),
    (3, "Mikrotik-Group", Text),
    (4, "Mikrotik-Wireless-Forward", NUMBER),
    (5, "Mikrotik-Wireless-Skip-Dot1x", NUMBER),
    (8, "Mikrotik-Rate-Limit", Text),
    (9, "Mikrotik-Realm", Text),
    (10, "Mikrotik-Host-IP", Ipv4),
    (11, "Mikrotik-Mark-Id", Text),
    (12, "Mikrotik-Advertise-URL", Text),
    (13, "Mikrotik-Advertise-Interval", NUMBER),
    (14, "Mikrotik-Recv-Limit-Gigawords", NUMBER),
    (15, "Mikrotik-Xmit-Limit-Gigawords", NUMBER),
    (16, "Mikrotik-Wireless-PSK", Text),
    (17, "Mikrotik-Total-Limit", NUMBER),
    (18, "Mikrotik-Total-Limit-Gigawords", NUMBER),
    (19, "Mikrotik-Address-List", Text),
    (21, "Mikrotik-Wireless-Comment", Text),
    (22, "Mikrotik-Delegated-IPv6-Pool", Text),
    (26, "Mikrotik-Wireless-VLANID", NUMBER),
    (27, "Mikrotik-Wireless-VLANID-Type", NUMBER),
    (30, "Mikrotik-Switching-Filter", Text),
];

/// Each row is the name of an integer attribute, and the numbers and names of its values. Where a
/// number has two names, both are accepted and the first is shown.
const VALUES: &[(&str, &[(u64, &str)])] = &[
    (
        "Service-Type",
        &[
            (1, "Login-User"),
            (2, "Framed-User"),
            (3, "Callback-Login-User"),
            (4, "Callback-Framed-User"),
            (5, "Outbound-User"),
            (6, "Administrative-User"),
            (7, "NAS-Prompt-User"),
            (8, "Authenticate-Only"),
            (9, "Callback-NAS-Prompt"),
            (10, "Call-Check"),
            (11, "Callback-Administrative"),
            (17, "Authorize-Only"),
            (18, "Framed-Management"),
            (1, "Login"),
            (2, "Framed"),
            (5, "Outbound"),
            (6, "Administrative"),
            (7, "NAS-Prompt"),
        ],
    ),
    ("Framed-Protocol", &[(1, "PPP"), (2, "SLIP"), (3, "ARAP"), (7, "GPRS-PDP-Context")]),
    ("Framed-Routing", &[(0, "None"), (1, "Broadcast"), (2, "Listen"), (3, "Broadcast-Listen")]),
    (
        "Framed-Compression",
        &[(0, "None"), (1, "Van-Jacobson-TCP-IP"), (2, "IPX-Header-Compression"), (3, "Stac-LZS")],
    ),
    (
        "Login-Service",
        &[(0, "Telnet"), (1, "Rlogin"), (2, "TCP-Clear"), (3, "PortMaster"), (4, "LAT")],
    ),
    ("Termination-Action", &[(0, "Default"), (1, "RADIUS-Request")]),
    ("Ingress-Filters", &[(1, "Enabled"), (2, "Disabled")]),
    (
        "NAS-Port-Type",
        &[
            (0, "Async"),
            (1, "Sync"),
            (2, "ISDN"),
            (5, "Virtual"),
            (15, "Ethernet"),
            (16, "xDSL"),
            (17, "Cable"),
            (18, "Wireless-Other"),
            (19, "Wireless-802.11"),
            (32, "PPPoEoE"),
            (33, "PPPoEoVLAN"),
            (34, "PPPoEoQinQ"),
        ],
    ),
    (
        "Tunnel-Type",
        &[
            (1, "PPTP"),
            (2, "L2F"),
            (3, "L2TP"),
            (6, "AH"),
            (7, "IP"),
            (9, "ESP"),
            (10, "GRE"),
            (12, "IP-in-IP"),
            (13, "VLAN"),
        ],
    ),
    ("Tunnel-Medium-Type", &[(1, "IPv4"), (2, "IPv6"), (6, "IEEE-802"), (1, "IP")]),
    ("MS-MPPE-Encryption-Policy", &[(1, "Encryption-Allowed"), (2, "Encryption-Required")]),
    (
        "Management-Transport-Protection",
        &[
            (1, "No-Protection"),
            (2, "Integrity-Protection"),
            (3, "Integrity-Confidentiality-Protection"),
        ],
    ),
];
