//! `postern sign`, for whoever builds an appliance.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, Subcommand};
use zeroize::Zeroizing;

use crate::crypto::signed::VendorSigningKey;
use crate::model::{LicenceTerms, Timestamp};
use crate::provision::system::vendor::SignedManifest;
use crate::store::files;
use crate::wire::text;

#[derive(Subcommand)]
pub enum Sign {
    /// Make a signing key, and print the vendor.public_key that goes with it
    Key { file: PathBuf },
    /// Sign a package for the upgrade endpoint
    Package {
        #[command(flatten)]
        files: Files,
        /// The .deb or .rpm
        package: PathBuf,
        /// Its version, like 1.2.3
        #[arg(long)]
        version: semver::Version,
        /// As Rust names it
        #[arg(long, default_value = std::env::consts::ARCH)]
        architecture: String,
    },
    /// Sign a licence. What is not given has no limit
    License {
        #[command(flatten)]
        files: Files,
        /// The sn in systeminfo of the one installation that it is for
        #[arg(long)]
        serial: Option<String>,
        /// A date; from then on no users, groups or clients can be added
        #[arg(long, value_parser = |text: &str| Timestamp::parse(text).ok_or("this must be a date like 2031-01-31"))]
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
pub struct Files {
    /// The signing key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The signed file to write
    #[arg(long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(command: Sign) -> Result<()> {
    let (files, about, payload) = match command {
        Sign::Key { file } if file.exists() => bail!("{} already exists", file.display()),
        Sign::Key { file } => {
            write(&file, VendorSigningKey::generate_key_file().as_bytes(), files::PRIVATE_MODE)?;
            println!("{}", key(&file)?.public_key_base64());
            return Ok(());
        }
        Sign::Package { files, package, version, architecture } => (
            files,
            SignedManifest::Package { version: version.to_string(), architecture },
            read(&package)?,
        ),
        Sign::License { files, serial, expires, users, groups, radius_clients, tacacs_clients } => {
            (
                files,
                SignedManifest::Licence(LicenceTerms {
                    serial,
                    expires,
                    users,
                    groups,
                    radius_clients,
                    tacacs_clients,
                }),
                Vec::new(),
            )
        }
    };
    write(&files.output, &key(&files.key)?.sign(&about, &payload)?, files::PUBLIC_MODE)
}

fn key(path: &Path) -> Result<VendorSigningKey> {
    let bytes = Zeroizing::new(read(path)?);
    let key = text::decode_file(&bytes, None).ok().and_then(|text| VendorSigningKey::parse(&text));
    key.with_context(|| format!("{} is not a key from `postern sign key`", path.display()))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

fn write(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    files::write_atomically(path, bytes, mode)
        .with_context(|| format!("cannot write {}", path.display()))
}
