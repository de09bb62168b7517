//! Tests the RADIUS codec against the examples in the RFCs, and against seeded random input.

use data_encoding::HEXLOWER;

use super::MessageAuthenticatorStatus::{Absent, Valid};
use super::dictionary::{AttributePart, Dictionary, IncludeDirective};
use super::*;
use crate::crypto::Secret;

fn hex(text: &str) -> Vec<u8> {
    HEXLOWER.decode(text.replace(' ', "").as_bytes()).unwrap()
}

/// Returns the secret that the examples in the RFCs use.
fn rfc_secret() -> SharedSecret {
    SharedSecret::new(&Secret::new("xyzzy5461"))
}

#[test]
fn the_login_in_rfc_2865_section_7_1_decrypts_and_verifies() {
    let secret = rfc_secret();
    let request = hex("01000038 0f403f9473978057bd83d5cb98f4227a 01066e656d6f \
        02120dbe708d93d413ce3196e43f782a0aee 0406c0a80110 050600000003");
    let request = Packet::parse(&request).unwrap();
    let authenticator = request.authenticator;
    assert_eq!(request.user_name, Some(&b"nemo"[..]));
    let password = secret.decrypt_password(request.user_password.unwrap(), authenticator);
    assert_eq!(password.unwrap().expose(), b"arctangent");
    assert_eq!(secret.check_message_authenticator(&request, authenticator), Absent);

    let mut reply =
        hex("02000026 86fe220e7624ba2a1005f6bf9b55e0b2 060600000001 0f0600000000 0e06c0a80103");
    assert!(secret.verify_response_authenticator(&Packet::parse(&reply).unwrap(), authenticator));
    reply[25] = 6;
    assert!(!secret.verify_response_authenticator(&Packet::parse(&reply).unwrap(), authenticator));
}

#[test]
fn the_status_server_in_rfc_5997_section_6_1_verifies_and_is_rebuilt() {
    let secret = rfc_secret();
    let expected =
        hex("0cda0026 8a54f4686fb394c52866e302185d0623 50125a665e2e1e8411f3e243822097c84fa3");
    let packet = Packet::parse(&expected).unwrap();
    assert_eq!(secret.check_message_authenticator(&packet, packet.authenticator), Valid);

    let mut built = Vec::new();
    let code = PacketCode::STATUS_SERVER;
    let builder = PacketBuilder::request(&mut built, &secret, code, 0xda, packet.authenticator);
    builder.finish_request().unwrap();
    assert_eq!(built, expected);
}

#[test]
fn what_is_built_parses_back_and_no_bit_can_change() {
    let mut rng = fastrand::Rng::with_seed(2865);
    for password_len in 0..=128 {
        let secret: Vec<u8> = (0..rng.usize(1..100)).map(|_| rng.u8(..)).collect();
        let secret = SharedSecret::new(&Secret::new(secret));
        let password: Vec<u8> = (0..password_len).map(|_| rng.u8(1..)).collect();
        let authenticator = std::array::from_fn(|_| rng.u8(..));
        let mut bytes = Vec::new();
        let code = PacketCode::ACCESS_REQUEST;
        let mut builder = PacketBuilder::request(&mut bytes, &secret, code, 7, &authenticator);
        builder.add(types::USER_NAME, b"name");
        builder.add_user_password(&password);
        builder.finish_request().unwrap();

        let packet = Packet::parse(&bytes).unwrap();
        assert_eq!(secret.check_message_authenticator(&packet, &authenticator), Valid);
        let decrypted = secret.decrypt_password(packet.user_password.unwrap(), &authenticator);
        assert_eq!(decrypted.unwrap().expose(), password);

        for offset in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[offset] ^= 1 << rng.u8(..8);
            if let Ok(packet) = Packet::parse(&changed) {
                let status = secret.check_message_authenticator(&packet, packet.authenticator);
                assert_ne!(status, Valid);
            }
        }
    }
}

/// Appends an attribute whose Length is one too small half of the time.
fn push_random_attribute(bytes: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    const CISCO_VENDOR_ID: [u8; 4] = [0, 0, 0, 9];
    let value_len = rng.u8(..20);
    bytes.push(*rng.choice(&[1, 2, 26, 64, 80, 81, 200]).unwrap());
    bytes.push(value_len + rng.u8(1..=2));
    let value = CISCO_VENDOR_ID.into_iter().chain((0..20).map(|_| rng.u8(..8)));
    bytes.extend(value.take(value_len.into()));
}

#[test]
fn random_attributes_parse_only_when_their_lengths_add_up() {
    let mut rng = fastrand::Rng::with_seed(3579);
    let dictionary = Dictionary::default();
    let mut parsed_count = 0;
    for _ in 0..5000 {
        let mut bytes = vec![1; HEADER_LEN];
        for _ in 0..rng.usize(..4) {
            push_random_attribute(&mut bytes, &mut rng);
        }
        let length = (bytes.len() as u16).to_be_bytes();
        bytes[2..4].copy_from_slice(&length);
        if let Ok(packet) = Packet::parse(&bytes) {
            let attributes_len: usize = packet.attributes().map(|(_, value)| value.len() + 2).sum();
            assert_eq!(HEADER_LEN + attributes_len, bytes.len());
            assert!(dictionary.format_attributes(&packet).len() <= attributes_len / 2);
            parsed_count += 1;
        }
    }
    assert!((1000..4000).contains(&parsed_count), "{parsed_count}");
}

#[track_caller]
fn assert_encodes(vendor: &str, name: &str, value: &str, expected_hex: &str) {
    let encoded = Dictionary::default().encode_for_reply(vendor, name, value).unwrap();
    assert_eq!(encoded.bytes(), hex(expected_hex));
}

#[test]
fn attributes_encode_as_their_rfcs_say() {
    assert_encodes("Default", "Session-Timeout", "3600", "1b06 00000e10");
    assert_encodes("Default", "Tunnel-Type", "VLAN", "4006 00 00000d");
    assert_encodes("Default", "Tunnel-Medium-Type:2", "IEEE-802", "4106 02 000006");
    assert_encodes("Default", "Tunnel-Private-Group-Id", "42", "5104 3432");
    assert_encodes("Default", "Tunnel-Private-Group-Id:1", "42", "5105 01 3432");
    assert_encodes("Default", "Class", "0xCAFE", "1904 cafe");
    assert_encodes("Fortinet", "Fortinet-Group-Name", "a", "1a09 00003044 0103 61");
    assert_encodes("Palo Alto", "PaloAlto-Admin-Role", "a", "1a09 00006375 0103 61");
}

#[test]
fn an_invalid_attribute_names_the_part_to_correct() {
    let dictionary = Dictionary::default();
    let wrong_part = |vendor, name, value: &str| {
        dictionary.encode_for_reply(vendor, name, value).err().map(|error| error.part())
    };
    assert_eq!(wrong_part("Nobody", "Class", "a"), Some(AttributePart::Vendor));
    assert_eq!(wrong_part("Cisco", "Class", "a"), Some(AttributePart::Name));
    assert_eq!(wrong_part("Default", "Class:1", "a"), Some(AttributePart::Name));
    assert_eq!(wrong_part("Default", "Session-Timeout", "4294967296"), Some(AttributePart::Value));
    assert_eq!(wrong_part("Default", "Tunnel-Type", "16777216"), Some(AttributePart::Value));
    assert_eq!(wrong_part("Cisco", "Cisco-AVPair", &"a".repeat(248)), Some(AttributePart::Value));
    assert_eq!(wrong_part("Cisco", "Cisco-AVPair", &"a".repeat(247)), None);
}

#[test]
fn radius_1_1_sends_encrypted_attributes_without_salt_or_padding() {
    let dictionary = Dictionary::default();
    let tunnel_password = dictionary.encode_for_reply("", "Tunnel-Password:1", "a").unwrap();
    let passphrase = dictionary.encode_for_reply("Aruba", "Aruba-MPSK-Passphrase", "a").unwrap();
    let secret = SharedSecret::for_radius_1_1();
    let mut bytes = Vec::new();
    let code = PacketCode::ACCESS_ACCEPT;
    let mut builder = PacketBuilder::request(&mut bytes, &secret, code, 0, &[0; 16]);
    builder.add_encoded(&tunnel_password);
    builder.add_encoded(&passphrase);
    builder.add_mppe_keys(b"r", b"s");
    builder.finish_reply().unwrap();
    let expected =
        "4504 01 61  1a09 000039e7 2c03 61  1a09 00000137 1103 72  1a09 00000137 1003 73";
    assert_eq!(bytes[HEADER_LEN..], hex(expected));
}

fn refuse_includes(_: &mut Dictionary, _: IncludeDirective<'_>) -> anyhow::Result<()> {
    anyhow::bail!("no include was expected")
}

#[test]
fn a_file_adds_a_vendor_with_its_own_framing() {
    let mut dictionary = Dictionary::default();
    let text = "# ours\r\nVENDOR Wide 32473 format=2,1\r\n\r\nBEGIN-VENDOR Wide\r\n\
        attribute Wide-Level 0x101 byte\r\nVALUE Wide-Level High 9\r\nEND-VENDOR Wide";
    dictionary.add_file(text, &mut refuse_includes).unwrap();
    let encoded = dictionary.encode_for_reply("Wide", "Wide-Level", "High").unwrap();
    assert_eq!(encoded.bytes(), hex("1a0a 00007ed9 0101 04 09"));

    let secret = rfc_secret();
    let mut bytes = Vec::new();
    let code = PacketCode::ACCESS_REQUEST;
    let mut builder = PacketBuilder::request(&mut bytes, &secret, code, 1, &[0; 16]);
    builder.add_encoded(&encoded);
    builder.finish_request().unwrap();
    let packet = Packet::parse(&bytes).unwrap();
    assert_eq!(dictionary.format_attributes(&packet), ["Wide-Level = High"]);

    let error = dictionary.add_file("\nATTRIBUTE A 1 float", &mut refuse_includes).unwrap_err();
    assert_eq!(error.to_string(), "line 2: unknown data type \"float\"");
}

#[test]
fn a_password_under_another_secret_is_nearly_always_recognised() {
    let secret = SharedSecret::new(&Secret::new("ours"));
    let mut rng = fastrand::Rng::with_seed(52);
    let mut is_recognised = |length| {
        let encrypted = rng.u128(..).to_le_bytes();
        secret.decrypt_password(&encrypted[..length], &[0; 16]).unwrap().suggests_wrong_secret()
    };
    for length in 0..16 {
        assert!(is_recognised(length), "{length}");
    }
    let missed_count = (0..10_000).filter(|_round| !is_recognised(16)).count();
    assert!(missed_count < 30, "{missed_count}");
}
