//! `postern sign`: makes signed upgrade packages and licences, for vendors who build appliances.
//!
//! A server accepts these files if the matching public key is its `vendor.public_key`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};

use crate::cli::input_file;
use crate::crypto::signed::VendorSigningKey;
use crate::model::{LicenceTerms, Timestamp};
use crate::provision::system::vendor::{MAX_PACKAGE_BYTES, SignedManifest};
use crate::store::files;
use crate::wire::text;

#[derive(Subcommand)]
pub enum SignCommand {
    /// Generate a signing key, and print the vendor.public_key that goes with it
    Key { file: PathBuf },
    /// Sign a package for the upgrade endpoint
    Package {
        #[command(flatten)]
        files: SigningFiles,
        /// The .deb or .rpm file
        package: PathBuf,
        /// The package's version, like 1.2.3
        #[arg(long)]
        version: semver::Version,
        /// The package's CPU architecture as Rust names it, like x86_64 or aarch64
        #[arg(long, default_value = std::env::consts::ARCH)]
        architecture: String,
    },
    /// Sign a licence. Anything that you give no limit for is unlimited
    License {
        #[command(flatten)]
        files: SigningFiles,
        /// Make the licence valid for one installation only. Give the sn from its systeminfo
        #[arg(long)]
        serial: Option<String>,
        /// The date from which no users, groups or clients can be added
        #[arg(long, value_parser = parse_date)]
        expires: Option<Timestamp>,
        #[arg(long)]
        users: Option<u32>,
        #[arg(long)]
        groups: Option<u32>,
        #[arg(long)]
        radius_clients: Option<u32>,
        #[arg(long)]
        tacacs_clients: Option<u32>,
    },
}

#[derive(Args)]
pub struct SigningFiles {
    /// The signing key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The signed file to write
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(command: SignCommand) -> Result<()> {
    match command {
        SignCommand::Key { file } => generate_key(&file),
        SignCommand::Package { files, package, version, architecture } => {
            let manifest = SignedManifest::Package { version: version.to_string(), architecture };
            write_signed_file(
                &files,
                &manifest,
                &input_file::read(&package, MAX_PACKAGE_BYTES >> 20)?,
            )
        }
        SignCommand::License {
            files,
            serial,
            expires,
            users,
            groups,
            radius_clients,
            tacacs_clients,
        } => {
            let terms =
                LicenceTerms { serial, expires, users, groups, radius_clients, tacacs_clients };
            write_signed_file(&files, &SignedManifest::Licence(terms), &[])
        }
    }
}

fn generate_key(path: &Path) -> Result<()> {
    ensure!(!path.exists(), "{} already exists", path.display());
    write_file(path, VendorSigningKey::generate_key_file().as_bytes(), files::PRIVATE_MODE)?;
    println!("{}", read_key(path)?.public_key_base64());
    Ok(())
}

fn write_signed_file(
    paths: &SigningFiles,
    manifest: &SignedManifest,
    payload: &[u8],
) -> Result<()> {
    let signed = read_key(&paths.key)?.sign(manifest, payload)?;
    write_file(&paths.output, &signed, files::PUBLIC_MODE)
}

fn read_key(path: &Path) -> Result<VendorSigningKey> {
    let bytes = input_file::read(path, input_file::MAX_CREDENTIAL_MIB)?;
    let key = text::decode_file(&bytes, None).ok().and_then(|text| VendorSigningKey::parse(&text));
    key.with_context(|| format!("{} is not a key from `postern sign key`", path.display()))
}

fn write_file(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    files::write_atomically(path, bytes, mode)
        .with_context(|| format!("cannot write {}", path.display()))
}

#[derive(Debug, thiserror::Error)]
#[error("this must be a date like 2031-01-31")]
struct InvalidDateArg;

fn parse_date(text: &str) -> Result<Timestamp, InvalidDateArg> {
    Timestamp::parse(text).ok_or(InvalidDateArg)
}
