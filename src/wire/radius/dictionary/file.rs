//! Reads dictionaries in the FreeRADIUS 3 file format.

use super::value::number;
use super::{AttributeDefinition, DataType, Dictionary, VendorDefinition, vendor_key};
use crate::wire::radius::{AttributeId, VendorFormat, types};

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct DictionaryFileError {
    line: usize,
    message: String,
}

/// Reads the file that an `$INCLUDE` names into the dictionary. The flag says it may be missing.
pub type IncludeLoader<'a> = dyn FnMut(&mut Dictionary, &str, bool) -> Result<(), String> + 'a;

#[derive(Default)]
struct DictionaryScope {
    vendor: Option<VendorDefinition>,
    /// Inside a TLV or an extended vendor space, whose attributes we name but cannot encode.
    nested: usize,
}

impl Dictionary {
    /// Adds a file's definitions. A later definition of a name replaces an earlier one.
    pub fn load(
        &mut self,
        text: &str,
        include: &mut IncludeLoader<'_>,
    ) -> Result<(), DictionaryFileError> {
        let mut scope = DictionaryScope::default();
        for (index, line) in text.replace("\r\n", "\n").split(['\n', '\r']).enumerate() {
            let words: Vec<_> = line.split('#').next().unwrap_or("").split_whitespace().collect();
            let Some((keyword, words)) = words.split_first() else { continue };
            self.line(&keyword.to_ascii_uppercase(), words, &mut scope, include)
                .map_err(|message| DictionaryFileError { line: index + 1, message })?;
        }
        Ok(())
    }

    fn line(
        &mut self,
        keyword: &str,
        words: &[&str],
        scope: &mut DictionaryScope,
        include: &mut IncludeLoader<'_>,
    ) -> Result<(), String> {
        match (keyword, words) {
            ("$INCLUDE" | "$INCLUDE-", [path]) => include(self, path, keyword.ends_with('-'))?,
            ("VENDOR", [name, id, options @ ..]) => {
                let number = number(id).and_then(|id| id.try_into().ok());
                let number = number.ok_or_else(|| format!("\"{id}\" is not a vendor number"))?;
                let format =
                    options.first().map_or(Ok(VendorFormat::RECOMMENDED), |text| format(text))?;
                self.vendors.insert(
                    vendor_key(name),
                    VendorDefinition { name: (*name).into(), number, format },
                );
            }
            ("BEGIN-VENDOR", [name, options @ ..]) => {
                *scope =
                    DictionaryScope { vendor: Some(self.vendor(name)?), nested: options.len() };
            }
            ("END-VENDOR", _) => *scope = DictionaryScope::default(),
            ("BEGIN-TLV", _) => scope.nested += 1,
            ("END-TLV", _) => scope.nested = scope.nested.saturating_sub(1),
            ("ATTRIBUTE", [name, id, data, options @ ..]) => {
                let definition = self.define(name, id, data, options, scope)?;
                self.attributes.insert(name.to_ascii_lowercase(), definition);
            }
            ("VALUE", [attribute, name, value]) => {
                let value = number(value).ok_or_else(|| format!("\"{value}\" is not a number"))?;
                let names = self.values.entry(attribute.to_ascii_lowercase()).or_default();
                names.retain(|(known, _)| known != name);
                names.push(((*name).into(), value));
            }
            ("FLAGS" | "VALUE-ALIAS", _) => {}
            ("$INCLUDE" | "VENDOR" | "BEGIN-VENDOR" | "ATTRIBUTE" | "VALUE", _) => {
                return Err(format!("{keyword} has the wrong number of words after it"));
            }
            _ => return Err(format!("unknown keyword \"{keyword}\"; comments start with #")),
        }
        Ok(())
    }

    fn define(
        &self,
        name: &str,
        id: &str,
        data: &str,
        options: &[&str],
        scope: &DictionaryScope,
    ) -> Result<AttributeDefinition, String> {
        let data = data_type(data)?;
        let (mut vendor, mut tagged, mut hidden) = (scope.vendor.clone(), false, false);
        let mut usable = data.is_some() && scope.nested == 0;
        for option in options.iter().flat_map(|options| options.split(',')) {
            match option.to_ascii_lowercase().as_str() {
                "has_tag" => tagged = true,
                "encrypt=2" => hidden = true,
                "encrypt=1" | "encrypt=3" | "virtual" => usable = false,
                "array" | "concat" | "secret" | "encrypt=0" => {}
                // The older form names the vendor on each line.
                _ => vendor = Some(self.vendor(option)?),
            }
        }
        if id.split('.').any(|part| number(part).is_none()) {
            return Err(format!("\"{id}\" is not an attribute number"));
        }
        let id = number(id).filter(|_| usable).and_then(|id| match &vendor {
            None => u8::try_from(id)
                .ok()
                .filter(|id| ![0, types::EAP_MESSAGE, types::MESSAGE_AUTHENTICATOR].contains(id))
                .map(AttributeId::Standard),
            Some(VendorDefinition { number, format, .. }) => (id >> (8 * format.type_width) == 0)
                .then_some(AttributeId::Vendor {
                    vendor: *number,
                    format: *format,
                    number: id as u32,
                }),
        });
        let (vendor, data) = (vendor.map(|vendor| vendor.number), data.unwrap_or(DataType::Octets));
        Ok(AttributeDefinition { name: name.into(), id, vendor, data, tagged, hidden })
    }

    fn vendor(&self, name: &str) -> Result<VendorDefinition, String> {
        let found = self.vendors.get(&vendor_key(name)).cloned();
        found.ok_or_else(|| format!("\"{name}\" is not a vendor that a VENDOR line declared"))
    }
}

/// `None` for a type that we know of but cannot encode.
fn data_type(name: &str) -> Result<Option<DataType>, String> {
    Ok(Some(match name.to_ascii_lowercase().split('[').next().unwrap_or("") {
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
        _ => return Err(format!("unknown data type \"{name}\"")),
    }))
}

fn format(text: &str) -> Result<VendorFormat, String> {
    match text.to_ascii_lowercase().strip_prefix("format=").map(str::as_bytes) {
        Some([kind @ (b'1' | b'2' | b'4'), b',', length @ b'0'..=b'2', rest @ ..])
            if rest.is_empty() || rest == b",c" =>
        {
            let continuation = !rest.is_empty();
            Ok(VendorFormat { type_width: kind - b'0', length_width: length - b'0', continuation })
        }
        _ => Err(format!("\"{text}\" is not a vendor format such as format=2,1")),
    }
}
