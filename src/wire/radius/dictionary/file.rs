//! Reads dictionary files in the format of FreeRADIUS 3.
//!
//! ```text
//! VENDOR        Example 32473
//! BEGIN-VENDOR  Example
//! ATTRIBUTE     Example-Level 1 integer
//! VALUE         Example-Level High 9
//! END-VENDOR    Example
//! ```

use super::value::{NamedValue, parse_number};
use super::{AttributeDefinition, DataType, Dictionary, VendorDefinition, vendor_key};
use crate::wire::radius::{AttributeId, VendorFormat, types};

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {error}")]
pub struct DictionaryFileError {
    line: usize,
    error: DictionaryLineError,
}

#[derive(Debug, thiserror::Error)]
enum DictionaryLineError {
    #[error("unknown keyword \"{0}\"; comments start with #")]
    UnknownKeyword(String),
    #[error("{0} has the wrong number of words after it")]
    WrongWordCount(String),
    #[error("\"{0}\" is not a vendor number")]
    InvalidVendorNumber(String),
    #[error("\"{0}\" is not a vendor format such as format=2,1")]
    InvalidVendorFormat(String),
    #[error("\"{0}\" is not a vendor that a VENDOR line declared")]
    UndeclaredVendor(String),
    #[error("\"{0}\" is not an attribute number")]
    InvalidAttributeNumber(String),
    #[error("unknown data type \"{0}\"")]
    UnknownDataType(String),
    #[error("\"{0}\" is not a number")]
    InvalidValueNumber(String),
    /// An included file could not be loaded. The alternate format shows the whole chain of causes.
    #[error("{0:#}")]
    Include(anyhow::Error),
}

/// An `$INCLUDE` line, which names another dictionary file.
pub struct IncludeDirective<'a> {
    pub path: &'a str,
    /// True for `$INCLUDE-`, whose file may be missing.
    pub is_optional: bool,
}

/// Loads an included file into the dictionary. The caller supplies it, since codecs do no I/O.
pub type IncludeLoader<'a> =
    dyn FnMut(&mut Dictionary, IncludeDirective<'_>) -> anyhow::Result<()> + 'a;

/// The BEGIN and END blocks that enclose the current line.
#[derive(Default)]
struct DictionaryScope {
    vendor: Option<VendorDefinition>,
    /// The depth in TLVs and extended vendor spaces, whose attributes we name but cannot encode.
    nesting: usize,
}

impl Dictionary {
    /// Adds the definitions in a file. A later definition of a name replaces an earlier one.
    pub fn add_file(
        &mut self,
        text: &str,
        load_include: &mut IncludeLoader<'_>,
    ) -> Result<(), DictionaryFileError> {
        let mut scope = DictionaryScope::default();
        for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
            let without_comment = line.split('#').next().unwrap_or("");
            let words: Vec<_> = without_comment.split_whitespace().collect();
            let Some((keyword, arguments)) = words.split_first() else { continue };
            self.add_line(&keyword.to_ascii_uppercase(), arguments, &mut scope, load_include)
                .map_err(|error| DictionaryFileError { line: index + 1, error })?;
        }
        Ok(())
    }

    fn add_line(
        &mut self,
        keyword: &str,
        arguments: &[&str],
        scope: &mut DictionaryScope,
        load_include: &mut IncludeLoader<'_>,
    ) -> Result<(), DictionaryLineError> {
        match (keyword, arguments) {
            ("$INCLUDE" | "$INCLUDE-", [path]) => {
                let directive = IncludeDirective { path, is_optional: keyword.ends_with('-') };
                load_include(self, directive).map_err(DictionaryLineError::Include)?;
            }
            ("VENDOR", [name, number, options @ ..]) => self.add_vendor(name, number, options)?,
            ("BEGIN-VENDOR", [name, options @ ..]) => {
                scope.vendor = Some(self.declared_vendor(name)?);
                // An option here puts the vendor's attributes in an extended space.
                scope.nesting = options.len();
            }
            ("END-VENDOR", _) => *scope = DictionaryScope::default(),
            ("BEGIN-TLV", _) => scope.nesting += 1,
            ("END-TLV", _) => scope.nesting = scope.nesting.saturating_sub(1),
            ("ATTRIBUTE", [name, number, type_name, options @ ..]) => {
                self.add_attribute(name, number, type_name, options, scope)?;
            }
            ("VALUE", [attribute, name, number]) => self.add_value(attribute, name, number)?,
            ("FLAGS" | "VALUE-ALIAS", _) => {}
            ("$INCLUDE" | "VENDOR" | "BEGIN-VENDOR" | "ATTRIBUTE" | "VALUE", _) => {
                return Err(DictionaryLineError::WrongWordCount(keyword.into()));
            }
            _ => return Err(DictionaryLineError::UnknownKeyword(keyword.into())),
        }
        Ok(())
    }

    fn add_vendor(
        &mut self,
        name: &str,
        number: &str,
        options: &[&str],
    ) -> Result<(), DictionaryLineError> {
        let Some(Ok(vendor_id)) = parse_number(number).map(u32::try_from) else {
            return Err(DictionaryLineError::InvalidVendorNumber(number.into()));
        };
        let format = match options.first() {
            Some(&option) => parse_vendor_format(option)
                .ok_or_else(|| DictionaryLineError::InvalidVendorFormat(option.into()))?,
            None => VendorFormat::RECOMMENDED,
        };
        let vendor = VendorDefinition { name: name.into(), vendor_id, format };
        self.vendors.insert(vendor_key(name), vendor);
        Ok(())
    }

    fn add_attribute(
        &mut self,
        name: &str,
        number: &str,
        type_name: &str,
        options: &[&str],
        scope: &DictionaryScope,
    ) -> Result<(), DictionaryLineError> {
        let data_type = parse_data_type(type_name)?;
        let mut vendor = scope.vendor.clone();
        let mut has_tag = false;
        let mut is_salt_encrypted = false;
        let mut is_encodable = data_type.is_some() && scope.nesting == 0;
        for option in options.iter().flat_map(|options| options.split(',')) {
            match option.to_ascii_lowercase().as_str() {
                "has_tag" => has_tag = true,
                // Method 2 is that of Tunnel-Password. 1 is that of User-Password, and 3 is
                // Ascend's.
                "encrypt=2" => is_salt_encrypted = true,
                "encrypt=1" | "encrypt=3" | "virtual" => is_encodable = false,
                "array" | "concat" | "secret" | "encrypt=0" => {}
                // Older files have no BEGIN-VENDOR, and name the vendor on each line.
                _ => vendor = Some(self.declared_vendor(option)?),
            }
        }

        // A dotted number such as 241.1 is a nested attribute. That is valid, but gets no id.
        if number.split('.').any(|part| parse_number(part).is_none()) {
            return Err(DictionaryLineError::InvalidAttributeNumber(number.into()));
        }
        let id = match parse_number(number) {
            Some(number) if is_encodable => attribute_id(vendor.as_ref(), number),
            _ => None,
        };
        let definition = AttributeDefinition {
            name: name.into(),
            id,
            vendor_id: vendor.map(|vendor| vendor.vendor_id),
            data_type: data_type.unwrap_or(DataType::Octets),
            has_tag,
            is_salt_encrypted,
        };
        self.attributes.insert(name.to_ascii_lowercase(), definition);
        Ok(())
    }

    fn add_value(
        &mut self,
        attribute: &str,
        name: &str,
        number: &str,
    ) -> Result<(), DictionaryLineError> {
        let Some(number) = parse_number(number) else {
            return Err(DictionaryLineError::InvalidValueNumber(number.into()));
        };
        let named_values = self.values.entry(attribute.to_ascii_lowercase()).or_default();
        named_values.retain(|existing| existing.name != name);
        named_values.push(NamedValue { name: name.into(), number });
        Ok(())
    }

    fn declared_vendor(&self, name: &str) -> Result<VendorDefinition, DictionaryLineError> {
        let vendor = self.vendors.get(&vendor_key(name)).cloned();
        vendor.ok_or_else(|| DictionaryLineError::UndeclaredVendor(name.into()))
    }
}

/// Returns the id for an attribute number. Returns `None` if the number does not fit its field, or
/// is that of an attribute which only the server itself may write.
fn attribute_id(vendor: Option<&VendorDefinition>, number: u64) -> Option<AttributeId> {
    let Some(vendor) = vendor else {
        return match u8::try_from(number).ok()? {
            0 | types::EAP_MESSAGE | types::MESSAGE_AUTHENTICATOR => None,
            attribute_type => Some(AttributeId::Standard(attribute_type)),
        };
    };
    let type_bits = 8 * vendor.format.type_width;
    if number >> type_bits != 0 {
        return None;
    }
    Some(AttributeId::Vendor {
        vendor: vendor.vendor_id,
        format: vendor.format,
        number: number as u32,
    })
}

/// Parses the name of a data type. Returns `None` for one that we know of but cannot encode.
fn parse_data_type(name: &str) -> Result<Option<DataType>, DictionaryLineError> {
    // A fixed length, as in `octets[16]`, is ignored.
    let data_type = match name.to_ascii_lowercase().split('[').next().unwrap_or("") {
        "string" => DataType::Text,
        "octets" => DataType::Octets,
        "byte" | "uint8" => DataType::Unsigned(1),
        "short" | "uint16" => DataType::Unsigned(2),
        "integer" | "uint32" | "date" => DataType::Unsigned(4),
        "integer64" | "uint64" => DataType::Unsigned(8),
        "signed" | "int32" => DataType::Signed,
        "ipaddr" | "ipv4addr" => DataType::Ipv4,
        "ipv6addr" => DataType::Ipv6,
        "combo-ip" => DataType::AnyIp,
        "ipv4prefix" => DataType::Ipv4Prefix,
        "ipv6prefix" => DataType::Ipv6Prefix,
        "ifid" => DataType::InterfaceId,
        "ether" => DataType::Mac,
        "abinary" | "tlv" | "vsa" | "evs" | "extended" | "long-extended" => return Ok(None),
        _ => return Err(DictionaryLineError::UnknownDataType(name.into())),
    };
    Ok(Some(data_type))
}

/// Parses `format=T,L` or `format=T,L,c`: the widths of the type and length fields, and an optional
/// continuation byte.
fn parse_vendor_format(option: &str) -> Option<VendorFormat> {
    let option = option.to_ascii_lowercase();
    let [type_digit @ (b'1' | b'2' | b'4'), b',', length_digit @ b'0'..=b'2', suffix @ ..] =
        option.strip_prefix("format=")?.as_bytes()
    else {
        return None;
    };
    let continuation = match suffix {
        b"" => false,
        b",c" => true,
        _ => return None,
    };
    Some(VendorFormat {
        type_width: type_digit - b'0',
        length_width: length_digit - b'0',
        continuation,
    })
}
