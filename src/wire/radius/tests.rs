//! RFC vectors and seeded properties of the RADIUS codec.

use data_encoding::HEXLOWER;

use super::dictionary::{AttributeError, Dictionary};
use super::*;
use crate::crypto::Secret;

fn hex(text: &str) -> Vec<u8> {
    HEXLOWER.decode(text.replace(' ', "").as_bytes()).unwrap()
}

fn key() -> SharedSecret {
    SharedSecret::new(&Secret::new("xyzzy5461"))
}

#[test]
fn rfc_2865_section_7_1() {
    let request = hex("01000038 0f403f9473978057bd83d5cb98f4227a 01066e656d6f \
        02120dbe708d93d413ce3196e43f782a0aee 0406c0a80110 050600000003");
    let request = Packet::parse(&request).unwrap();
    assert_eq!(request.user_name, Some(&b"nemo"[..]));
    let password = key().decrypt_password(request.user_password.unwrap(), request.authenticator);
    assert_eq!(password.unwrap().expose(), b"arctangent");
    assert_eq!(
        key().check_message_authenticator(&request, request.authenticator),
        MessageAuthenticatorStatus::Absent
    );

    let mut reply =
        hex("02000026 86fe220e7624ba2a1005f6bf9b55e0b2 060600000001 0f0600000000 0e06c0a80103");
    assert!(
        key().verify_response_authenticator(&Packet::parse(&reply).unwrap(), request.authenticator)
    );
    reply[25] = 6;
    assert!(
        !key()
            .verify_response_authenticator(&Packet::parse(&reply).unwrap(), request.authenticator)
    );
}

#[test]
fn rfc_5997_section_6_1() {
    let expected =
        hex("0cda0026 8a54f4686fb394c52866e302185d0623 50125a665e2e1e8411f3e243822097c84fa3");
    let packet = Packet::parse(&expected).unwrap();
    assert_eq!(
        key().check_message_authenticator(&packet, packet.authenticator),
        MessageAuthenticatorStatus::Valid
    );
    let mut built = Vec::new();
    PacketBuilder::request(
        &mut built,
        &key(),
        PacketCode::STATUS_SERVER,
        0xda,
        packet.authenticator,
    )
    .finish_request()
    .unwrap();
    assert_eq!(built, expected);
}

#[test]
fn what_is_built_parses_back_and_no_bit_can_change() {
    let mut rng = fastrand::Rng::with_seed(2865);
    for length in 0..=128 {
        let secret: Vec<u8> = (0..rng.usize(1..100)).map(|_| rng.u8(..)).collect();
        let key = SharedSecret::new(&Secret::new(secret));
        let password: Vec<u8> = (0..length).map(|_| rng.u8(1..)).collect();
        let authenticator = std::array::from_fn(|_| rng.u8(..));
        let mut bytes = Vec::new();
        let mut builder =
            PacketBuilder::request(&mut bytes, &key, PacketCode::ACCESS_REQUEST, 7, &authenticator);
        builder.add(types::USER_NAME, b"name");
        builder.add_user_password(&password);
        builder.finish_request().unwrap();

        let packet = Packet::parse(&bytes).unwrap();
        assert_eq!(
            key.check_message_authenticator(&packet, &authenticator),
            MessageAuthenticatorStatus::Valid
        );
        let clear = key.decrypt_password(packet.user_password.unwrap(), &authenticator).unwrap();
        assert_eq!(clear.expose(), password);

        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1 << rng.u8(..8);
            if let Ok(packet) = Packet::parse(&changed) {
                assert_ne!(
                    key.check_message_authenticator(&packet, packet.authenticator),
                    MessageAuthenticatorStatus::Valid
                );
            }
        }
    }
}

#[test]
fn random_attributes_parse_only_when_their_lengths_add_up() {
    let mut rng = fastrand::Rng::with_seed(3579);
    let (dictionary, mut parsed) = (Dictionary::default(), 0);
    for _ in 0..5000 {
        let mut bytes = vec![1; HEADER_LEN];
        for _ in 0..rng.usize(..4) {
            let length = rng.u8(..20);
            bytes.extend([
                *rng.choice(&[1, 2, 26, 64, 80, 81, 200]).unwrap(),
                length + rng.u8(1..=2),
            ]);
            bytes.extend(
                [0, 0, 0, 9].into_iter().chain((0..20).map(|_| rng.u8(..8))).take(length.into()),
            );
        }
        let length = (bytes.len() as u16).to_be_bytes();
        bytes[2..4].copy_from_slice(&length);
        if let Ok(packet) = Packet::parse(&bytes) {
            let sum: usize = packet.attributes().map(|(_, value)| value.len() + 2).sum();
            assert_eq!(HEADER_LEN + sum, bytes.len());
            assert!(dictionary.format_attributes(&packet).len() <= sum / 2);
            parsed += 1;
        }
    }
    assert!((1000..4000).contains(&parsed), "{parsed}");
}

#[test]
fn attributes_encode_as_their_rfcs_say() {
    let dictionary = Dictionary::default();
    for (vendor, name, value, expected) in [
        ("Default", "Session-Timeout", "3600", "1b06 00000e10"),
        ("Default", "Tunnel-Type", "VLAN", "4006 00 00000d"),
        ("Default", "Tunnel-Medium-Type:2", "IEEE-802", "4106 02 000006"),
        ("Default", "Tunnel-Private-Group-Id", "42", "5104 3432"),
        ("Default", "Tunnel-Private-Group-Id:1", "42", "5105 01 3432"),
        ("Default", "Class", "0xCAFE", "1904 cafe"),
        ("Fortinet", "Fortinet-Group-Name", "a", "1a09 00003044 0103 61"),
        ("Palo Alto", "PaloAlto-Admin-Role", "a", "1a09 00006375 0103 61"),
    ] {
        assert_eq!(
            dictionary.encode_reply_attribute(vendor, name, value).unwrap().bytes(),
            hex(expected),
            "{name}"
        );
    }
    let fault = |vendor, name, value: &str| {
        dictionary.encode_reply_attribute(vendor, name, value).err().unwrap()
    };
    assert!(matches!(fault("Nobody", "Class", "a"), AttributeError::Vendor(_)));
    assert!(matches!(fault("Cisco", "Class", "a"), AttributeError::Name(_)));
    assert!(matches!(fault("Default", "Class:1", "a"), AttributeError::Name(_)));
    assert!(matches!(fault("Default", "Session-Timeout", "4294967296"), AttributeError::Value(_)));
    assert!(matches!(fault("Default", "Tunnel-Type", "16777216"), AttributeError::Value(_)));
    assert!(matches!(fault("Cisco", "Cisco-AVPair", &"a".repeat(248)), AttributeError::Value(_)));
    assert!(dictionary.encode_reply_attribute("Cisco", "Cisco-AVPair", &"a".repeat(247)).is_ok());
}

#[test]
fn a_file_adds_a_vendor_with_its_own_framing() {
    let mut dictionary = Dictionary::default();
    let mut no_includes = |_: &mut Dictionary, _: &str, _| Err(String::new());
    let text = "# ours\r\nVENDOR Wide 32473 format=2,1\r\n\r\nBEGIN-VENDOR Wide\r\n\
        attribute Wide-Level 0x101 byte\r\nVALUE Wide-Level High 9\r\nEND-VENDOR Wide";
    dictionary.load(text, &mut no_includes).unwrap();
    let encoded = dictionary.encode_reply_attribute("Wide", "Wide-Level", "High").unwrap();
    assert_eq!(encoded.bytes(), hex("1a0a 00007ed9 0101 04 09"));

    let (key, mut bytes) = (key(), Vec::new());
    let mut builder =
        PacketBuilder::request(&mut bytes, &key, PacketCode::ACCESS_REQUEST, 1, &[0; 16]);
    builder.add_encoded(&encoded);
    builder.finish_request().unwrap();
    assert_eq!(
        dictionary.format_attributes(&Packet::parse(&bytes).unwrap()),
        ["Wide-Level = High"]
    );

    let error = dictionary.load("\nATTRIBUTE A 1 float", &mut no_includes).unwrap_err();
    assert_eq!(error.to_string(), "line 2: unknown data type \"float\"");
}

#[test]
fn a_password_under_another_secret_is_nearly_always_noise() {
    let (key, mut rng) = (SharedSecret::new(&Secret::new("ours")), fastrand::Rng::with_seed(52));
    let mut is_noise = |length| {
        let hidden = rng.u128(..).to_le_bytes();
        key.decrypt_password(&hidden[..length], &[0; 16]).unwrap().suggests_wrong_secret()
    };
    assert!((0..16).all(&mut is_noise));
    assert!((0..10_000).filter(|_| !is_noise(16)).count() < 30);
}
