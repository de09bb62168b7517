//! The ways in which an attribute that an administrator wrote can be wrong.

/// The reason why an attribute cannot be encoded. A lone `String` is the name as it was written.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidAttribute {
    #[error("Unknown vendor \"{0}\". List its dictionary file under radius.dictionaries.")]
    UnknownVendor(String),

    #[error("Unknown RADIUS attribute \"{0}\".")]
    UnknownName(String),
    #[error("Names are case-sensitive: write \"{correct_name}\".")]
    WrongCase { correct_name: String },
    #[error("{name} belongs to the vendor \"{vendor}\".")]
    BelongsToOtherVendor { name: String, vendor: String },
    #[error("{0} is of a kind that Postern cannot set or match.")]
    Unsupported(String),
    #[error("{0} cannot be set as a reply attribute.")]
    NotAllowedInReply(String),
    #[error("{0} is encrypted, so it cannot be matched.")]
    CannotMatchEncrypted(String),
    #[error("{0} takes no tag.")]
    TagNotAllowed(String),
    #[error("A tag is a number from 0 to 31.")]
    TagOutOfRange,

    #[error("{name} takes {expected}.")]
    WrongValue { name: String, expected: String },
    #[error("The value is too long for {0}.")]
    ValueTooLong(String),
    #[error("A tagged number is at most 16777215.")]
    TaggedNumberTooLarge,
}

/// One of the three things that an administrator writes to specify an attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttributePart {
    Vendor,
    Name,
    Value,
}

impl InvalidAttribute {
    /// Returns the part that has to be corrected.
    pub fn part(&self) -> AttributePart {
        match self {
            Self::UnknownVendor(_) => AttributePart::Vendor,
            Self::UnknownName(_)
            | Self::WrongCase { .. }
            | Self::BelongsToOtherVendor { .. }
            | Self::Unsupported(_)
            | Self::NotAllowedInReply(_)
            | Self::CannotMatchEncrypted(_)
            | Self::TagNotAllowed(_)
            | Self::TagOutOfRange => AttributePart::Name,
            Self::WrongValue { .. } | Self::ValueTooLong(_) | Self::TaggedNumberTooLarge => {
                AttributePart::Value
            }
        }
    }
}
