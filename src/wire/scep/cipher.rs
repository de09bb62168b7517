//! The block ciphers, in CBC mode, that can encrypt the content of an envelope.
//!
//! Nothing here adds or checks padding.

use aes::cipher::{Block, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};

use super::oid;

pub const MAX_KEY_LEN: usize = 32;
pub const MAX_BLOCK_LEN: usize = 16;

#[derive(Clone, Copy, Default)]
pub enum ContentCipher {
    #[default]
    Aes128,
    Aes192,
    Aes256,
    TripleDes,
}

impl ContentCipher {
    const ALL: [Self; 4] = [Self::Aes128, Self::Aes192, Self::Aes256, Self::TripleDes];

    pub(super) fn from_oid(oid: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|cipher| cipher.oid() == oid)
    }

    pub(super) fn oid(self) -> &'static [u8] {
        match self {
            Self::Aes128 => oid::AES128_CBC,
            Self::Aes192 => oid::AES192_CBC,
            Self::Aes256 => oid::AES256_CBC,
            Self::TripleDes => oid::DES_EDE3_CBC,
        }
    }

    pub(super) fn key_len(self) -> usize {
        match self {
            Self::Aes128 => 16,
            Self::Aes192 | Self::TripleDes => 24,
            Self::Aes256 => 32,
        }
    }

    pub(super) fn block_len(self) -> usize {
        match self {
            Self::Aes128 | Self::Aes192 | Self::Aes256 => 16,
            Self::TripleDes => 8,
        }
    }

    /// Encrypts whole blocks. Returns `None` if any argument has the wrong length.
    pub(super) fn encrypt(self, key: &[u8], iv: &[u8], plaintext: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Aes128 => encrypt_cbc::<aes::Aes128>(key, iv, plaintext),
            Self::Aes192 => encrypt_cbc::<aes::Aes192>(key, iv, plaintext),
            Self::Aes256 => encrypt_cbc::<aes::Aes256>(key, iv, plaintext),
            Self::TripleDes => encrypt_cbc::<des::TdesEde3>(key, iv, plaintext),
        }
    }

    /// Decrypts whole blocks. Returns `None` if any argument has the wrong length.
    pub(super) fn decrypt(self, key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Aes128 => decrypt_cbc::<aes::Aes128>(key, iv, ciphertext),
            Self::Aes192 => decrypt_cbc::<aes::Aes192>(key, iv, ciphertext),
            Self::Aes256 => decrypt_cbc::<aes::Aes256>(key, iv, ciphertext),
            Self::TripleDes => decrypt_cbc::<des::TdesEde3>(key, iv, ciphertext),
        }
    }
}

fn encrypt_cbc<C>(key: &[u8], iv: &[u8], plaintext: &[u8]) -> Option<Vec<u8>>
where
    C: KeyInit + BlockCipherEncrypt,
{
    let cipher = C::new_from_slice(key).ok()?;
    let mut previous = Block::<C>::try_from(iv).ok()?;
    let mut ciphertext = Vec::new();
    for chunk in plaintext.chunks(previous.len()) {
        let mut block = Block::<C>::try_from(chunk).ok()?;
        xor_in_place(&mut block, &previous);
        cipher.encrypt_block(&mut block);
        ciphertext.extend_from_slice(&block);
        previous = block;
    }
    Some(ciphertext)
}

fn decrypt_cbc<C>(key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<Vec<u8>>
where
    C: KeyInit + BlockCipherDecrypt,
{
    let cipher = C::new_from_slice(key).ok()?;
    let mut previous = Block::<C>::try_from(iv).ok()?;
    let mut plaintext = Vec::new();
    for chunk in ciphertext.chunks(previous.len()) {
        let encrypted_block = Block::<C>::try_from(chunk).ok()?;
        let mut block = encrypted_block.clone();
        cipher.decrypt_block(&mut block);
        xor_in_place(&mut block, &previous);
        plaintext.extend_from_slice(&block);
        previous = encrypted_block;
    }
    Some(plaintext)
}

fn xor_in_place(block: &mut [u8], mask: &[u8]) {
    for (byte, mask_byte) in block.iter_mut().zip(mask) {
        *byte ^= mask_byte;
    }
}
